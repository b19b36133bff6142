"""Makes the stacked scheme's feedback rule: a crude one from the link alone, or a tuned one from BLER curves.

The rule gives ρ, the parity of a failed packet, in bits per symbol, that the next packet should carry. A *backtrack*
decodes the failed packet again with those bits known.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.backtracking import Backtracking
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.stack import Line, StackPolicy

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_LEVELS, _MAX_AGE = 16, 4
_SNRS_DB = np.arange(-30, 50.1, 0.25)
_CRUDE_SLOPE, _CRUDE_EXCESS, _CRUDE_SHARE = 1.3, 1.04, 0.8
# Tuned in simulations that draw errors from BLER curves, for turbo and LDPC links of low and high rate.
_OUTAGE, _SIGMAS, _SHARE = 0.05, 0.8, 0.9


def crude(link: "CodedLink", options: SchemeOptions, rounds: int, gain_db: float = 0.0) -> StackPolicy:
    """Make the rule ρ = 1.3·(1.04·R − I), where I is the mutual information that a packet has gathered.

    The policy reads SNRs that lie `gain_db` below the effective SINR, as those of a table with several antennas do.
    """
    from harqsim.radio.information import information_of

    gathered = _line(_SNRS_DB, information_of(link.chain.modulation).at(_SNRS_DB + gain_db))
    needs = Line((0.0, _CRUDE_EXCESS * link.rate), (_CRUDE_SLOPE * _CRUDE_EXCESS * link.rate, 0.0))
    return replace(_policy(link.rate, link.settings(), options, rounds, gathered, (needs,)), share=_CRUDE_SHARE)


def tuned(backtracking: Backtracking, combining: Combining, options: SchemeOptions, rounds: int) -> StackPolicy:
    """Make the rule from the backtrack curves.

    It asks for the ρ with which half of the packets would decode at a somewhat lower SNR, so that nearly all decode at
    the true one.

    A packet is retransmitted when its first transmission, which held the message bits, had a very low SNR. The next
    packet then carries message bits of it. At a high code rate, most such backtracks fail if they are given more
    parity, and few fail if they are given message bits.
    """
    curves, model = backtracking.curves, combining.sum
    fine_db = np.arange(curves.knots()[0], curves.knots()[-1] + 0.01, 0.01)
    middle, low = (fine_db[np.argmax(np.append(curves.plain(fine_db[:-1]), 0) <= per)] for per in (0.5, _OUTAGE))
    margin_db = np.hypot(low - middle, _SIGMAS * (options.snr_error or 0))
    needs = []
    for sent in range(1, min(rounds - 1, len(combining.curves)) + 1):
        needed = backtracking.needed(combining.one_round_snr(sent, _SNRS_DB - margin_db))
        needs.append(_line(model.total(sent, _SNRS_DB), needed.clip(0)))
    gathered = _line(_SNRS_DB, model.measure(10 ** (_SNRS_DB / 10)))
    policy = _policy(curves.rate, curves.link, options, rounds, gathered, tuple(needs))
    return replace(policy, first=model.first, share=_SHARE, message_after_retransmission=True)


def _policy(
    rate: float, link: Mapping[str, Any], options: SchemeOptions, rounds: int, gathered: Line, needs: tuple[Line, ...]
) -> StackPolicy:
    levels, max_age = options.levels or _LEVELS, options.max_age or _MAX_AGE
    return StackPolicy(rate, levels, rounds, max_age, dict(link), gathered, needs)


def _line(x: Floats, y: Floats) -> Line:
    """Return a `Line` through these points, rounded to seven digits, without the inner points of constant stretches."""
    x, y = (np.array([float(f"{value:.7g}") for value in each]) for each in (x, y))
    rising = np.diff(np.maximum.accumulate(x), prepend=-np.inf) > 0
    x, y = x[rising], y[rising]
    bends = (np.diff(y, prepend=y[0]) != 0) | (np.diff(y, append=y[-1]) != 0)
    bends[0] |= not bends.any()
    return Line(tuple(x[bends].tolist()), tuple(y[bends].tolist()))
