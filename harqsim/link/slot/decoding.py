"""Decodes a user's LLRs of first transmissions into payloads, on plain arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Bits, Flags, Reals, as_llrs
from harqsim.base.errors import InputError
from harqsim.base.fingerprint import to_numpy
from harqsim.codes.llrs import add_llrs, decode_llrs
from harqsim.link.chain import Chain, bit_positions
from harqsim.simd.layout import from_words


class DecodedSlots(NamedTuple):
    """Decoded slots: `payload` is (slots, payload bits), and `crc_ok` is (slots,), or None for a block with no CRC."""

    payload: Bits
    crc_ok: Flags | None


def decode_slots(chain: Chain, llr: ArrayLike) -> DecodedSlots:
    """Decode LLRs (slots, coded bits). `chain` must have early stopping off, since that needs the true bits."""
    code, values = chain.code, as_llrs("llr", to_numpy(llr))
    if values.ndim != 2 or values.shape[1] != code.sizes.coded_bits or not len(values):
        raise InputError(f"llr has the shape {values.shape}. It must be (slots, {code.sizes.coded_bits} coded bits).")
    blocks = []
    for b, block in enumerate(code.blocks):
        rows = code.rows(block, np.unique(code.selection(block, 0)).astype(np.int32))
        blocks.append(decode_llrs(code, block, np.take(codeword_llrs(chain, b, values), rows, axis=1), rows))
    crc_ok = from_words(code.crc_errors(blocks), len(values))[:, 0] == 0 if code.sizes.transport else None
    return DecodedSlots(from_words(code.join(blocks), len(values)), crc_ok)


def codeword_llrs(chain: Chain, b: int, llr: NDArray[Any]) -> Reals:
    """Undo the scrambling and the rate matching of code block b: (slots, coded bits) to (slots, codeword bits)."""
    positions, first = bit_positions(chain, b, 0), chain.symbols[b].start * chain.modulation.bits_per_symbol
    own = llr[:, first : first + len(positions)]
    codewords = np.zeros((len(llr), chain.code.blocks[b].length), np.result_type(llr, np.float32))
    add_llrs(codewords, np.maximum(positions, ~positions), np.where(positions < 0, -own, own))
    return codewords
