"""The link: turbo code, rate matcher, modem, AWGN channel and decoder, joined."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.codes import soft
from harqsim.codes.lte.decoder import Decoder, Decoding, batch_packets
from harqsim.codes.lte.encoder import encode_words
from harqsim.codes.lte.rate_matching import MAX_OFFSET, STANDARD_OFFSET, check_soft_buffer
from harqsim.errors import InputError, decibels, listed, number, one_of, whole
from harqsim.link.chain import Chain, Reception
from harqsim.link.framing import Framing
from harqsim.link.sizes import message_bit_count, symbol_count
from harqsim.radio.channel import amplitude_rows, pass_through
from harqsim.radio.constellations import CUSTOM, get_modulation
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Words

CODE = "lte-turbo"
# Names the way in which a chunk's packets are drawn. A table of another stream holds other packets under
# the same chunk numbers, so a new way needs a new number, and the old one must stay for old tables.
_STREAM = 1
_MAX_EARLIER_ROUNDS = 15


class TurboLink:
    """The 3GPP turbo link. Its arguments are the link options of `harqsim measure`.

    Give the message as `rate` (bits per symbol), `message_bits` or `transport_block_bits`, and the block
    as `symbols` or `coded_bits`. The default is R = 3.75 in 1024 symbols. `modulation` may be a
    `commpy.Modem`. `earlier_snr` lists the Es/N0, in dB, of rounds that are combined with the measured one.

    >>> link = TurboLink(rate=2.25)
    >>> link.message_bits, link.coded_bits
    (2304, 4096)
    """

    def __init__(
        self,
        rate: float | None = None,
        symbols: int | None = None,
        *,
        message_bits: int | None = None,
        coded_bits: int | None = None,
        transport_block_bits: int | None = None,
        modulation: Any = "16qam",
        labelling: str = "lte",
        offset: float = STANDARD_OFFSET,
        rv_sequence: Sequence[int] | None = None,
        soft_buffer: int | None = None,
        earlier_snr: Sequence[float] | None = None,
        known_bits: str = "first",
        algorithm: str = "map",
        iterations: int = 8,
        early_stop: bool = True,
        extrinsic_scale: float = 1.0,
    ) -> None:
        self._modulation = get_modulation(modulation, labelling)
        per_symbol = self._modulation.bits_per_symbol
        self.symbols = symbol_count(symbols, coded_bits, per_symbol)
        self.coded_bits = self.symbols * per_symbol
        self.message_bits = message_bit_count(rate, message_bits, transport_block_bits, self.symbols)
        self.rate = self.message_bits / self.symbols
        self._offset = number("--offset", offset, 0, MAX_OFFSET)
        self._rv_sequence = check_rv_sequence(rv_sequence)
        if self._rv_sequence and self._offset != STANDARD_OFFSET:
            raise InputError(f"--offset {offset:g} and --rv-sequence both say where to start. Give one of them.")
        self._soft_buffer = check_soft_buffer("--soft-buffer", soft_buffer)
        earlier = [] if earlier_snr is None else listed("--earlier-snr", earlier_snr, _MAX_EARLIER_ROUNDS)
        self._earlier_snr = tuple(round(decibels("--earlier-snr", snr), 6) for snr in earlier)
        self._decoding = Decoding.checked(algorithm, iterations, early_stop, extrinsic_scale)
        side = one_of("--known-bits", known_bits, ("first", "last"))
        self._framing = Framing(self.message_bits, self.coded_bits, per_symbol, transport_block_bits is not None, side)
        heard = self.coded_bits * (len(earlier) + 1)
        self.chunk_packets = batch_packets(max(self.message_bits, heard // 3))
        self._chains[0].positions([0])  # refuses a soft buffer that holds nothing

    def settings(self) -> dict[str, Any]:
        """All that decides the link's counts, as a table records it."""
        modulation, decoding = self._modulation, self._decoding
        settings: dict[str, Any] = {
            "code": CODE,
            "transport_block_bits" if self._framing.transport else "message_bits": self.message_bits,
            "coded_bits": self.coded_bits,
            "modulation": modulation.name,
            "labelling": modulation.labelling,
            "offset": self._offset,
            "known_bits": self._framing.side,
            "algorithm": decoding.algorithm,
            "iterations": decoding.iterations,
            "early_stop": decoding.early_stop,
            "stream": _STREAM,
        }
        optional = {
            "rv_sequence": self._rv_sequence,
            "soft_buffer": self._soft_buffer,
            "earlier_snr": self._earlier_snr,
            "extrinsic_scale": decoding.extrinsic_scale if decoding.algorithm == "max-log" else None,
            "constellation": sum(modulation.points, ()) if modulation.name == CUSTOM else None,
        }
        return settings | {name: value for name, value in optional.items() if value}

    def backtrack_rates(self, levels: int) -> list[float]:
        """ρ = 0, R/T, …, R − R/T for T `levels`, each rounded to a whole number of known bits."""
        if levels > self.message_bits:
            raise InputError(f"--levels {levels} is more than the message's {self.message_bits} bits. Use fewer.")
        return [round(level * self.message_bits / levels) / self.symbols for level in range(levels)]

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> NDArray[np.bool_]:
        """For each packet of the chunks, whether both its plain and its backtrack decoding fail."""
        known = round(rho * self.symbols)
        states = [rng.bit_generator.state for rng in chunks]
        failed, _ = self._decode(chunks, snr_db, known, np.ones((len(chunks), self.chunk_packets), np.bool_))
        if known and failed.any():
            # Few packets fail with known bits, so draw those again rather than keep every one.
            for rng, state in zip(chunks, states, strict=True):
                rng.bit_generator.state = state
            failed, _ = self._decode(chunks, snr_db, 0, failed)
        return failed.ravel()

    def __repr__(self) -> str:
        shown = {name: value for name, value in self.settings().items() if name not in ("code", "stream")}
        return f"TurboLink({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    @functools.cached_property
    def _chains(self) -> list[Chain]:
        reading = self._offset, self._rv_sequence, self._soft_buffer
        return [Chain(segment, self._modulation, *reading) for segment in self._framing.segments]

    def _decode(
        self, chunks: Sequence[np.random.Generator], snr_db: float, known: int, wanted: NDArray[np.bool_]
    ) -> tuple[NDArray[np.bool_], NDArray[np.uint8]]:
        """Send the `wanted` (chunks, packets) packets; return which failed, and the iterations of each."""
        groups, algorithm = self.chunk_packets // LANES, self._decoding.algorithm
        amplitudes = [amplitude_rows(snr, groups) for snr in (*self._earlier_snr, snr_db)]
        counts = np.full((groups, LANES), known, np.float32)
        messages = {
            i: self._framing.split(random_words(chunks[i], groups, self.message_bits))
            for i in np.flatnonzero(wanted.any(axis=1)).tolist()
        }
        failed, iterations = np.zeros(wanted.size, np.bool_), np.zeros(wanted.size, np.uint8)
        for block, (chain, ranks) in enumerate(zip(self._chains, self._framing.ranks, strict=True)):
            decoder = Decoder(len(ranks), chain.positions(range(len(amplitudes))), self._decoding, wanted.size)
            for i, blocks in messages.items():
                streams = encode_words(blocks[block])
                heard = [Reception(part, chain.transmit(streams, part), a) for part, a in enumerate(amplitudes)]
                for reception in heard:
                    pass_through(reception.samples, reception.amplitudes, chunks[i])
                values = chain.soften(heard, algorithm)
                if known or chain.segment.fillers:
                    soft.pin(values, ranks, counts, blocks[block], algorithm)
                decoder.feed(i * self.chunk_packets, values, blocks[block], wanted[i])
            outcome = decoder.finish()
            failed, iterations = failed | outcome.failed, np.maximum(iterations, outcome.iterations)
        return failed.reshape(wanted.shape), iterations


def link_parts(link: TurboLink) -> tuple[Framing, list[Chain], Decoding]:
    """What a protocol needs to send and to decode on the link. Not part of the public interface."""
    return link._framing, link._chains, link._decoding


def link_from_settings(settings: Mapping[str, Any], **changes: Any) -> TurboLink:
    """The link that a table of ours records."""
    options = {name: value for name, value in settings.items() if name not in ("code", "stream", "chunk_packets")}
    if points := options.pop("constellation", None):
        options["modulation"] = np.array(points[0::2]) + 1j * np.array(points[1::2])
    try:
        return TurboLink(**options | changes)
    except TypeError as error:
        raise InputError(f"The table's link has a setting that this harqsim lacks ({error}). Upgrade.") from None


def check_rv_sequence(versions: Sequence[int] | None) -> tuple[int, ...]:
    given = [] if versions is None else listed("--rv-sequence", versions, 64)
    return tuple(whole("A redundancy version in --rv-sequence", rv, 0, 3) for rv in given)


def random_words(rng: np.random.Generator, groups: int, bits: int) -> Words:
    """Random messages, straight from the generator's bits."""
    raw: NDArray[np.uint64] = rng.bit_generator.random_raw(-(-groups * bits // 4))
    return raw.view(np.uint16)[: groups * bits].reshape(groups, bits)
