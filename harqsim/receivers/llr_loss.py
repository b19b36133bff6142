"""Estimates from a receiver's LLRs how many dB it loses against a receiver that knows the channel."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.radio.constellations import Modulation
from harqsim.radio.information import information_of, to_steps

_TELLING = 0.05, 0.95  # the share of a symbol's bits between which information says much of the SNR
_MOST_LOSS_DB = 20.0


def loss_db(llr: NDArray[Any], bits: Bits, known_sinrs: NDArray[Any], modulation: Modulation) -> float:
    """Return the median, over slots, of the effective SNR with a known channel minus the SNR that the LLRs imply.

    The LLRs imply the AWGN SNR with the same mutual information. `llr` and the true `bits` are (slots, coded bits), and
    `known_sinrs` is (slots, samples). Slots whose information is nearly 0 or nearly full are left out. If none remains,
    the loss is 0.
    """
    table = information_of(modulation)
    known_db = table.effective_db(to_steps(known_sinrs))
    share = 1 - np.logaddexp(0, np.where(bits, llr, -llr)).mean(axis=1) / math.log(2)
    tells = (table.at(known_db) > _TELLING[0] * table.bits) & (share < _TELLING[1])
    if not tells.any():
        return 0.0
    losses_db = known_db[tells] - table.snr_for(table.bits * share[tells])
    return float(np.clip(np.median(losses_db), 0, _MOST_LOSS_DB))
