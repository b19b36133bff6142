"""Each stage of a transport block on its way through a slot, as test vectors for other implementations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.crc import CRC24B, crc_errors
from harqsim.codes.soft import from_llrs
from harqsim.link.chain import Chain
from harqsim.link.slot.decoding import codeword_llrs
from harqsim.link.slot.opened import OpenPropagation
from harqsim.link.slot.passage import SlotPropagation
from harqsim.receivers.batch import SlotBatch
from harqsim.receivers.estimators import PERFECT
from harqsim.receivers.steps import demap, equalize, llrs_by_name
from harqsim.simd.layout import Words, from_words, to_rows, to_words


def stages_of(chain: Chain, batch: SlotBatch) -> dict[str, NDArray[Any]]:
    """Receive and decode drawn slots as the link does. Every array has the slots along its first axis."""
    assert batch.payload is not None
    code, slots, llr = chain.code, len(batch), _llrs(chain, batch)
    stages: dict[str, NDArray[Any]] = {"llrs": llr}
    decoded, rate_matched = [], []
    for b, (block, bits) in enumerate(zip(code.blocks, code.split(to_words(batch.payload)), strict=True)):
        codewords = from_words(code.encode(block, bits), slots)
        rate_matched.append(codewords[:, code.selection(block, 0)])
        own, words = _decoder_stages(chain, b, bits, llr)
        own |= {"bits": from_words(bits, slots), "codeword": codewords}
        stages |= {f"code_blocks/{b}/{name}": array for name, array in own.items()}
        decoded.append(words)
    stages["rate_matched_bits"] = np.concatenate(rate_matched, axis=1)
    stages["decoded_payload"] = from_words(code.join(decoded), slots)
    if code.sizes.transport:
        stages["crc_ok"] = from_words(code.crc_errors(decoded), slots)[:, 0] == 0
    return stages


def _decoder_stages(chain: Chain, b: int, truth: Words, llr: NDArray[Any]) -> tuple[dict[str, NDArray[Any]], Words]:
    code, slots, block = chain.code, len(llr), chain.code.blocks[b]
    heard = codeword_llrs(chain, b, llr).astype(np.float32)
    heard[:, block.fillers.start : block.fillers.stop] = np.inf
    positions = code.rows(block, np.unique(code.selection(block, 0)).astype(np.int32))
    rows, decoder = to_rows(heard[:, positions]), code.decoder(block, positions, slots, True)
    from_llrs(rows, block.size, code.decoding.soft)
    decoder.feed(0, rows, truth, np.ones(slots, np.bool_))
    outcome = decoder.finish()
    stages: dict[str, NDArray[Any]] = {"llrs": heard, "iterations": outcome.iterations}
    stages["decoded_bits"] = from_words(outcome.bits, slots)
    offered = {
        "quantised_llrs": code.quantised(block, heard),
        "soft_output": code.soft_output(block, heard, outcome.iterations.tolist()),
    }
    stages |= {name: array for name, array in offered.items() if array is not None}
    if len(code.blocks) > 1:
        checked = outcome.bits[:, block.first : block.first + block.stop - block.start + CRC24B[0]]
        stages["crc_ok"] = from_words(crc_errors(checked, CRC24B), slots)[:, 0] == 0
    return stages, outcome.bits


def _llrs(chain: Chain, batch: SlotBatch) -> NDArray[np.float32]:
    propagation = chain.propagation
    if isinstance(propagation, OpenPropagation):
        handed = propagation.without_answers(batch)
        if propagation.gives_llrs:
            return propagation.llrs(handed).astype(np.float32)
        return demap(batch, *equalize(batch, *propagation.estimate(handed)))
    if isinstance(propagation, SlotPropagation) and propagation.estimation != PERFECT:
        return llrs_by_name(propagation.estimation, batch)
    return demap(batch, *equalize(batch, batch.true_channel))
