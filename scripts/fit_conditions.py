"""Fit the decoding conditions of the buffer model to real decodings, and write them to conditions.json.

    python scripts/fit_conditions.py [--packets 30000]

Every packet has its own size, code rate, modulation, soft buffer and transmissions, whose SNRs differ widely. Its LLRs
are Gaussian, with the mutual information of their bit level. The packets come in waves, and each wave lies near the
boundary that the waves before it found. A tenth of the packets is kept out of the fit, to score it.
"""

import argparse
import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from harqsim.base.arrays import Flags, Floats
from harqsim.codes.code import Code, Sizes
from harqsim.codes.llrs import decode_llrs
from harqsim.codes.lte.code import TurboCode
from harqsim.codes.nr.code import LdpcCode
from harqsim.codes.options import CodeOptions
from harqsim.optimizer.combining import buffer_kernels as kernels
from harqsim.optimizer.combining.buffer import footprint, layout_of
from harqsim.optimizer.combining.conditions import CONDITIONS_FILE
from harqsim.optimizer.combining.segments import CONDITIONS, SEGMENTS, SOFTNESS, STATE_SIZE
from harqsim.radio.constellations import Modulation, get_modulation
from harqsim.radio.information import equivocations, information_of
from harqsim.simd.layout import Indices, from_words, to_words

SIZES = {
    "nr-ldpc-1": (400, 700, 1056, 1500, 2000, 2816, 4000),
    "nr-ldpc-2": (100, 176, 256, 400, 600, 900, 1280, 2000, 3000),
    "lte-turbo": (104, 256, 512, 1024, 2048, 3840),
}
RATES = {"nr-ldpc-1": (0.25, 0.94), "nr-ldpc-2": (0.1, 0.8), "lte-turbo": (0.15, 0.92)}
MODULATIONS = [get_modulation(name) for name in ("qpsk", "qpsk", "16qam", "64qam", "256qam")]
WAVES = (0.05, 0.15, 0.3, 0.5)  # each wave's share of the packets
LOWEST_DB, HIGHEST_DB = -20.0, 36.0
_OFFSETS = slice(-3 - CONDITIONS, -3)  # where the conditions' offsets stand among the unknowns
_OFFSET_PENALTY = np.array([1e5, 3, 3, 3])  # the first condition has no offset, so that its margin is in bits
_SNRS_DB = np.arange(-50, 60, 0.25)


class Packets(NamedTuple):
    """What the model sees of some packets, each with one row."""

    known: Floats  # the information of a bit in each segment, where a filler has 1
    weak_bits: Floats  # the sum of m·(1 − m) over the bits
    segment_bits: Floats
    message_segments: Floats
    message_bits: Floats


class Pattern(NamedTuple):
    """The transmissions of one packet."""

    modulation: Modulation
    positions: list[Indices]
    snrs_db: Floats  # relative to the strongest


def make_code(family: str, size: int, sent: int, bits_per_symbol: int, version: int, soft_buffer: int | None) -> Code:
    sizes, options = Sizes(size, sent, bits_per_symbol), {"rv_sequence": [version], "soft_buffer": soft_buffer}
    if family == "lte-turbo":
        return TurboCode(sizes, CodeOptions(early_stop=False, **options))
    return LdpcCode(sizes, CodeOptions(early_stop=False, base_graph=int(family[-1]), **options))


def draw_pattern(family: str, size: int, rng: np.random.Generator) -> Pattern:
    modulation, first_bits = MODULATIONS[rng.integers(len(MODULATIONS))], size / rng.uniform(*RATES[family])
    count = rng.choice([1, 2, 3, 4], p=[0.12, 0.38, 0.25, 0.25])
    versions = [0, 2, 3, 1] if rng.random() < 0.7 else [0, *rng.integers(0, 4, 3).tolist()]
    soft_buffer = int(size * rng.uniform(1.4, 2.5)) if rng.random() < 0.1 else None
    shares = np.where(rng.random() < 0.5, 1, [1, *np.exp(rng.uniform(np.log(0.05), np.log(1.5), 3))])
    bits, positions = modulation.bits_per_symbol, []
    for version, share in zip(versions[:count], shares, strict=False):
        code = make_code(family, size, bits * max(round(first_bits * share / bits), 1), bits, version, soft_buffer)
        positions.append(code.selection(code.blocks[0], 0))
    snrs_db = rng.normal(0, rng.choice([1.5, 5, 10, 16]), count)
    return Pattern(modulation, positions, snrs_db - snrs_db.max())


def viewer(code: Code, patterns: list[Pattern]) -> Callable[[Floats], Packets]:
    """Return a function that describes the packets, given the SNR of each one's strongest transmission."""
    layout, each = layout_of(code, 0), np.ones(len(patterns))
    footprints = np.array([footprint(code, 0, sent, own.modulation) for own in patterns for sent in own.positions])
    rows = np.repeat(np.arange(len(patterns)), [len(pattern.positions) for pattern in patterns])
    relative_db = np.concatenate([pattern.snrs_db for pattern in patterns])

    def view(snr_db: Floats) -> Packets:
        states = np.zeros((len(patterns), STATE_SIZE), np.float32)
        kernels.add_transmissions(states, rows, footprints, np.arange(len(rows)), snr_db[rows] + relative_db)
        heard = states[:, :SEGMENTS] * (1 - layout.fillers)
        weak_bits = layout.segment_bits * (heard * (1 - states[:, :SEGMENTS])).sum(axis=1)
        sizes = layout.segment_bits, layout.message_segments, layout.message_bits
        return Packets(heard + layout.fillers, weak_bits, *(each * size for size in sizes))

    return view


def mean_llrs(modulation: Modulation) -> Floats:
    """Return the mean of a Gaussian LLR with the information of each bit of a symbol, as (bits, SNRs)."""
    levels = np.array([equivocations(modulation, snr_db) for snr_db in _SNRS_DB]).T
    by_bit = np.empty((modulation.bits_per_symbol, len(_SNRS_DB)))
    by_bit[np.array(modulation.bits)] = levels
    return np.asarray(4 * 10 ** (information_of(get_modulation("bpsk")).snr_of_gap(by_bit) / 10))


MEAN_LLRS = {modulation: mean_llrs(modulation) for modulation in set(MODULATIONS)}


def decoded(code: Code, patterns: list[Pattern], snr_db: Floats, rng: np.random.Generator) -> Flags:
    """Return whether each packet is decoded."""
    block = code.blocks[0]
    means = np.zeros((len(patterns), block.length), np.float32)
    for row, pattern, strongest_db in zip(means, patterns, snr_db, strict=True):
        for sent, relative_db in zip(pattern.positions, pattern.snrs_db, strict=True):
            own = [np.interp(strongest_db + relative_db, _SNRS_DB, bit) for bit in MEAN_LLRS[pattern.modulation]]
            row += np.bincount(sent, np.tile(own, len(sent) // len(own)), block.length)
    message = code.split(to_words(rng.integers(0, 2, (1, code.sizes.message_bits), np.uint8)))[0]
    codeword = from_words(code.encode(block, message), 1)
    llrs = (means + np.sqrt(2 * means) * rng.standard_normal(means.shape, np.float32)) * np.float32(1 - 2.0 * codeword)
    return np.asarray((from_words(decode_llrs(code, block, llrs), len(llrs)) == codeword[:, : block.size]).all(axis=1))


class Fit:
    """A logistic model of the decodings.

    Its unknowns are the logarithms of the weights, how much less weak information counts in message and in parity
    segments, the conditions' offsets, and three numbers for the block length.
    """

    def __init__(self, family: str) -> None:
        layout = layout_of(make_code(family, SIZES[family][0], 2, 1, 0, None), 0)
        self._is_parity = (np.arange(SEGMENTS) >= round(layout.message_segments)).astype(int)
        # The segments of one kind are alike in a turbo code, and each column of a base graph is another.
        self._group = self._is_parity if family == "lte-turbo" else np.arange(SEGMENTS)
        start = np.log([[1.0, 1.3, 2.5, 8.0], [1.0, 0.8, 0.3, 0.1]])
        logs = start if family == "lte-turbo" else start[self._is_parity]
        self.unknowns = np.concatenate(
            [logs.ravel(), np.full(2 * CONDITIONS, -0.1), np.zeros(CONDITIONS), [0.0, 0.0, -4.0]]
        )

    def weights(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the weights of m, and the ratios to them of the weights of m·(1 − m), as (segments, conditions)."""
        logs, bends = np.split(unknowns[: _OFFSETS.start].reshape(-1, CONDITIONS), [-2])
        return np.exp(logs)[self._group], np.tanh(bends)[self._is_parity]

    def scores(self, packets: Packets, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each packet's log-odds of success, its deviation in bits, and the part that each condition has."""
        weights, bends = self.weights(unknowns)
        sums = packets.known @ weights + (packets.known * (1 - packets.known)) @ (weights * bends)
        sums += packets.message_segments[:, None] * unknowns[_OFFSETS]
        softness = SOFTNESS * packets.message_segments
        scaled = -sums / softness[:, None]
        useful = -softness * logsumexp(scaled, axis=1)
        margin = (useful - packets.message_segments) * packets.segment_bits - unknowns[-3] * packets.message_bits ** (
            1 / 3
        )
        deviation = np.sqrt(np.exp(unknowns[-2]) * packets.weak_bits + np.exp(unknowns[-1]) * packets.message_bits)
        return margin / deviation, deviation, softmax(scaled, axis=1)

    def learn(self, packets: Packets, successes: Flags) -> None:
        result = minimize(self._cost, self.unknowns, (packets, successes), "L-BFGS-B", True, options={"maxiter": 700})
        self.unknowns = result.x

    def _cost(self, unknowns: Floats, packets: Packets, successes: Flags) -> tuple[float, Floats]:
        """Return the negative log-likelihood, with a penalty on rough weights, and its gradient."""
        scores, deviation, parts = self.scores(packets, unknowns)
        weights, bends = self.weights(unknowns)
        signs = np.where(successes, 1, -1)
        likelihood = expit(signs * scores)
        slope = -signs * likelihood * (1 - likelihood) / (likelihood + 1e-3)  # the floor forgives a rare outlier
        by_sum = parts * (slope * packets.segment_bits / deviation)[:, None]
        linear, bent = packets.known.T @ by_sum, (packets.known * (1 - packets.known)).T @ by_sum
        by_log, by_bend = np.zeros((self._group.max() + 1, CONDITIONS)), np.zeros((2, CONDITIONS))
        np.add.at(by_log, self._group, weights * (linear + bends * bent))
        np.add.at(by_bend, self._is_parity, weights * bent * (1 - bends**2))
        by_variance = -slope * scores / (2 * deviation**2)
        by_length = [
            -slope @ (packets.message_bits ** (1 / 3) / deviation),
            by_variance @ packets.weak_bits * np.exp(unknowns[-2]),
            by_variance @ packets.message_bits * np.exp(unknowns[-1]),
        ]
        logs = unknowns[: by_log.size].reshape(by_log.shape)
        steps = np.diff(logs, axis=0) * (3.0 if len(logs) > 2 else 0.1)
        by_log -= np.diff(steps, axis=0, prepend=0, append=0) * (3.0 if len(logs) > 2 else 0.1)
        by_offset = packets.message_segments @ by_sum + _OFFSET_PENALTY * unknowns[_OFFSETS]
        penalty = ((steps**2).sum() + _OFFSET_PENALTY @ unknowns[_OFFSETS] ** 2) / 2
        cost = penalty - np.log(likelihood + 1e-3).sum()
        return float(cost), np.concatenate([by_log.ravel(), by_bend.ravel(), by_offset, by_length])

    def stored(self) -> dict[str, object]:
        weights, bends = self.weights(self.unknowns)
        return {
            "short_block_bits": round(self.unknowns[-3], 4),
            "noise_variance": round(np.exp(self.unknowns[-2]), 4),
            "code_variance": round(np.exp(self.unknowns[-1]), 4),
            "offsets": self.unknowns[_OFFSETS].round(4).tolist(),
            "weights": [" ".join(f"{value:.3f}" for value in row) for row in np.hstack([weights, weights * bends])],
        }


def wave(family: str, fit: Fit, count: int, spread: float, rng: np.random.Generator) -> list[tuple[Packets, Flags]]:
    """Decode packets whose predicted log-odds lie within about `spread` of 0, or as near as their SNR can take them."""
    found = []
    for size in SIZES[family]:
        code = make_code(family, size, 2, 1, 0, None)
        patterns = [draw_pattern(family, size, rng) for _ in range(count // len(SIZES[family]))]
        view, wanted = viewer(code, patterns), rng.normal(0, spread, len(patterns))
        snr_db, step = np.full(len(patterns), (LOWEST_DB + HIGHEST_DB) / 2), (HIGHEST_DB - LOWEST_DB) / 4
        for _ in range(11):
            snr_db += np.where(fit.scores(view(snr_db), fit.unknowns)[0] < wanted, step, -step)
            step /= 2
        found.append((view(snr_db), decoded(code, patterns, snr_db, rng)))
    return found


def fitted(family: str, count: int) -> dict[str, object]:
    rng, fit, found = np.random.default_rng(0), Fit(family), list[tuple[Packets, Flags]]()
    for share, spread in zip(WAVES, (8, 5, 4, 4), strict=True):
        found += wave(family, fit, int(share * count), spread, rng)
        packets = Packets(*map(np.concatenate, zip(*(each for each, _ in found), strict=True)))
        successes = np.concatenate([each for _, each in found])
        is_kept_out = np.arange(len(successes)) % 10 == 0
        fit.learn(Packets(*(column[~is_kept_out] for column in packets)), successes[~is_kept_out])
    scores, deviation, _ = (each[is_kept_out] for each in fit.scores(packets, fit.unknowns))
    is_wrong = (scores > 0) != successes[is_kept_out]
    miss = np.abs(scores * deviation / packets.message_bits[is_kept_out])[is_wrong]
    print(
        f"{family}: {is_wrong.sum()} of {len(scores)} packets that were kept out fell on the other side, by a median "
        f"of {np.median(miss):.1%} of their bits. {np.sum(np.abs(scores[is_wrong]) > 5)} had odds of over e^5 against."
    )
    return fit.stored()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packets", type=int, default=30_000, help="how many to decode for each family of codes")
    packets = parser.parse_args().packets
    CONDITIONS_FILE.write_text(json.dumps({family: fitted(family, packets) for family in SIZES}, indent=1) + "\n")
