"""A link: any code, a modem and a channel, with the packets that a sweep draws on it."""

import contextlib
import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base import notebook
from harqsim.base.arrays import Flags
from harqsim.base.errors import InputError, flag
from harqsim.base.options import with_alternatives
from harqsim.channels.options import PROFILE_OPTIONS, ChannelOptions
from harqsim.codes.code import without_unset
from harqsim.codes.decoder import Outcome, batch_packets
from harqsim.codes.options import CodeOptions
from harqsim.link import sizes
from harqsim.link.carried import Carried, known_bits
from harqsim.link.chain import NO_BITS, Chain, KnownBits, Packets, Sent
from harqsim.link.config import LINK_OPTIONS, LinkConfig, RetransmissionOptions
from harqsim.link.propagation import channel_of
from harqsim.radio.constellations import CUSTOM
from harqsim.radio.noise import amplitude_rows
from harqsim.simd.lanes import ALL_LANES, LANES
from harqsim.simd.layout import Words
from harqsim.tables.table import Table

# Names the way in which a chunk's packets are drawn. A table of another stream holds other packets under
# the same chunk numbers, so a new way needs a new number, and the old one must stay for old tables.
_STREAM, _SLOT_STREAM = 1, 2
_NO_NOISE_DB = 200.0
_TELLING = ("mcs", "mcs_table", "prbs", "modulation", "message_bits")  # kept in preference to what follows from them


class CodedLink:
    """The link of any code in `codes.CODES`. Its `options` are those of `config.LINK_OPTIONS`."""

    def __init__(self, **options: Any) -> None:
        self._config = config = LinkConfig(options)
        sized = sizes.of_link(config)
        self._mcs, self._grid = sized.mcs, sized.grid
        self.message_bits, self.coded_bits = sized.sizes.message_bits, sized.sizes.coded_bits
        self.symbols = sized.symbols
        self.rate = self.message_bits / self.symbols
        self.slot_ms = sized.grid.slot_ms if sized.grid else None
        self._later = later = sizes.of_retransmissions(config, sized)
        self._chain = _chain(config, sized, None if later is sized else _chain(config, later, None))
        self._earlier_snr = tuple(round(snr, 6) for snr in config[RetransmissionOptions].earlier_snr or ())
        self._known_bits = config[RetransmissionOptions].known_bits
        rounds = len(self._earlier_snr) + 1
        self.chunk_packets = batch_packets(max(self.message_bits, self.coded_bits * rounds // 3))
        self._chain.code.buffer_positions(self._chain.code.blocks[0], 0)  # refuses a soft buffer that holds nothing

    def settings(self) -> dict[str, Any]:
        """All that decides the link's counts, as a table records it."""
        code, modulation = self._chain.code, self._chain.modulation
        return without_unset(
            {
                "code": code.name,
                "mcs_table": self._mcs and self._mcs.table,
                "mcs": self._mcs and self._mcs.number,
                "transport_block_bits" if code.sizes.transport else "message_bits": self.message_bits,
                "coded_bits": self.coded_bits,
                "modulation": modulation.name,
                "labelling": modulation.labelling,
                **(self._grid.settings() if self._grid else {}),
                **self._chain.channel.settings(),
                "known_bits": self._known_bits,
                **code.settings(),
                "stream": _SLOT_STREAM if self._grid else _STREAM,
                "earlier_snr": self._earlier_snr,
                **self._retransmission_settings(),
                "constellation": sum(modulation.points, ()) if modulation.name == CUSTOM else None,
            }
        )

    def resuming(self, stored: Mapping[str, Any]) -> "CodedLink":
        """This link, but where it leaves open something whose default has changed, as a table has that."""
        given = self._config.given()
        inherited = {"scrambling": stored.get("scrambling")} if stored.get("code") == self._chain.code.name else {}
        if self._mcs and stored.get("transport_block_bits") == sizes.without_crc(self._mcs, self.symbols):
            inherited["transport_block_bits"] = stored["transport_block_bits"]
        return CodedLink(**inherited | given)

    def backtrack_rates(self, levels: int) -> list[float]:
        """ρ = 0, R/T, …, R − R/T for T `levels`, each rounded to a whole number of known bits."""
        if levels > self.message_bits:
            raise InputError(f"--levels {levels} is more than the message's {self.message_bits} bits. Use fewer.")
        return [round(level * self.message_bits / levels) / self.symbols for level in range(levels)]

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> Flags:
        """For each packet of the chunks, whether both its plain and its backtrack decoding fail."""
        return self.outcomes(rho, [snr_db], chunks)[0]

    def outcomes(
        self, rho: float, snrs_db: Sequence[float], chunks: Sequence[np.random.Generator]
    ) -> tuple[Flags, NDArray[np.int32], NDArray[np.uint8]]:
        """`failures` after rounds at `snrs_db`, with the wrong message bits and the iterations of a plain decoding."""
        counts = self.counts(rho, snrs_db, chunks)
        return counts["errors"], counts["bit_errors"], counts["iterations"]

    def counts(
        self, rho: float, snrs_db: Sequence[float], chunks: Sequence[np.random.Generator]
    ) -> dict[str, NDArray[Any]]:
        """All that is counted of each packet, by the name that a table has for it."""
        known = round(rho * self.symbols)
        states = [rng.bit_generator.state for rng in chunks]
        counts = _counted(self._decode(chunks, snrs_db, known, np.ones((len(chunks), self.chunk_packets), np.bool_)))
        if known and counts["errors"].any():
            # Few packets fail with known bits, so draw those again rather than keep every one.
            for rng, state in zip(chunks, states, strict=True):
                rng.bit_generator.state = state
            counts = _counted(self._decode(chunks, snrs_db, 0, counts["errors"].reshape(len(chunks), -1)))
        return counts

    def doubts(self, snr_db: float, *, is_failing: bool) -> list[str]:
        """What a user should know of results up to this SNR. A link that `is_failing` there is tried without noise."""
        doubts = self._chain.channel.left_out(snr_db)
        if (
            is_failing
            and not self._chain.channel.is_estimated
            and self.failures(0, _NO_NOISE_DB, [np.random.default_rng(0)]).all()
        ):
            doubts.append(
                f"A first transmission cannot be decoded even without noise: it has {self.coded_bits} coded bits for "
                f"{self._chain.code.blocks[-1].stop} of message and CRC. Lower the rate, or count on retransmissions."
            )
        return doubts

    def __repr__(self) -> str:
        hidden = ("stream",) if type(self) is CodedLink else ("code", "stream")
        shown = (f"{name}={value!r}" for name, value in self.settings().items() if name not in hidden)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return notebook.html(type(self).__name__, {"rate": self.rate, **self.settings()})

    def _retransmission_settings(self) -> dict[str, Any]:
        later, settings = self._later, dict[str, Any]()
        if later.modulation != self._chain.modulation:
            settings["retransmission_modulation"] = later.modulation.name
        if later.grid and later.grid != self._grid:
            settings["retransmission_prbs"] = later.grid.prbs
        elif later.symbols != self.symbols:
            settings["retransmission_symbols"] = later.symbols
        return settings

    def _decode(
        self, chunks: Sequence[np.random.Generator], snrs_db: Sequence[float], known: int, wanted: Flags
    ) -> list[Outcome]:
        """Send the `wanted` (chunks, packets) packets, and decode each code block with its share of `known` bits."""
        code, snrs = self._chain.code, (*self._earlier_snr, *snrs_db)
        positions = [NO_BITS] * len(code.blocks)
        if known:
            carried = Carried(self._known_bits, known, len(snrs), int(np.argmin(snrs)))
            positions = [share.positions for share in known_bits(code, carried)]
        senders = {i: self._send(snrs, chunks[i]) for i in np.flatnonzero(wanted.any(axis=1)).tolist()}

        def batches(b: int) -> Iterator[Packets]:
            for i in list(senders):
                is_last = b + 1 == len(code.blocks)
                codewords, receptions = next(senders.pop(i) if is_last else senders[i])
                truth = np.ascontiguousarray(codewords[:, : code.blocks[b].size])
                values = np.take(codewords, positions[b], axis=1)
                bits = KnownBits(np.full_like(values, ALL_LANES), values) if known else None
                yield Packets(i * self.chunk_packets, receptions, truth, wanted[i], bits)

        return [self._chain.decode(b, len(snrs), wanted.size, batches(b), own) for b, own in enumerate(positions)]

    def _send(self, snrs_db: Sequence[float], rng: np.random.Generator) -> Iterator[Sent]:
        """One chunk. Every transmission of every packet has a channel of its own."""
        groups = self.chunk_packets // LANES
        messages = random_words(rng, groups, self.message_bits)
        slots = []
        for transmission, snr_db in enumerate(snrs_db):
            course = self._chain.of(transmission).channel.start(self.chunk_packets, 1, rng)
            slots.append(course(0, amplitude_rows(snr_db, groups), rng))
        yield from self._chain.send(messages, list(enumerate(slots)), rng)


def _chain(config: LinkConfig, link: sizes.LinkSizes, later: Chain | None) -> Chain:
    return Chain(link.code(link.sizes, config[CodeOptions]), link.modulation, channel_of(config, link), later)


def _counted(blocks: Sequence[Outcome]) -> dict[str, NDArray[Any]]:
    failed = np.array([block.failed for block in blocks])
    return {
        "errors": failed.any(axis=0),
        "bit_errors": np.sum([block.bit_errors for block in blocks], axis=0),
        "iterations": np.max([block.iterations for block in blocks], axis=0),
        "code_blocks": np.full(failed.shape[1], len(blocks)),
        "failed_code_blocks": failed.sum(axis=0),
    }


def chain_of(link: CodedLink) -> Chain:
    """Not part of the public interface."""
    return link._chain


def known_bits_of(link: CodedLink) -> str:
    return link._known_bits


def link_from_settings(settings: Mapping[str, Any], **changes: Any) -> CodedLink:
    """The link that a table of ours records, with `changes` in place of what they speak of."""
    return CodedLink(**options_from(settings, **changes))


def options_from(settings: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
    dropped = {"stream", *with_alternatives(changes, LINK_OPTIONS)}
    if "modulation" in changes:
        dropped.add("constellation")
    if "code_rate" in changes:
        dropped.add("coded_bits")
    if changes.keys() & {"channel", "tap_delays"}:
        dropped.update(PROFILE_OPTIONS)
    options = {name: value for name, value in settings.items() if name not in dropped}
    if points := options.pop("constellation", None):
        options["modulation"] = np.array(points[0::2]) + 1j * np.array(points[1::2])
    return options | changes


def fewest_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The fewest options that make the link of these settings."""
    wanted = link_from_settings(settings).settings()
    options = {name: value for name, value in wanted.items() if name != "stream"}
    for name in sorted(options, key=lambda name: (name in _TELLING, name == "code")):
        fewer = {other: value for other, value in options.items() if other != name}
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            if link_from_settings(fewer).settings() == wanted:
                options = fewer
    return options


def measure_command(settings: Mapping[str, Any], *others: str) -> str:
    words = []
    for name, value in fewest_options(settings).items():
        if name == "constellation":
            return ""  # which only Python can give
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [
                flag(name),
                ",".join(f"{each:.15g}" for each in value) if isinstance(value, tuple) else str(value),
            ]
    return shlex.join(["harqsim", "measure", *words, *others])


def command_for(table: Table) -> str:
    """The command that would measure a table of ours again; empty if there is none."""
    options = ["--levels", str(table.levels or 1)]
    options += ["--rounds", str(table.rounds)] if table.rounds > 1 else []
    options += ["--seed", str(table.seeds[0])] if any(table.seeds[:1]) else []
    try:
        return measure_command(table.link, *options, "-o", "again.h5")
    except InputError:  # a later harqsim measured it
        return ""


def command_over_awgn(settings: Mapping[str, Any], path: str) -> str:
    """The command that measures a table's link without its channel."""
    plain = {name: value for name, value in settings.items() if name not in ChannelOptions.declared()}
    if (layers := settings.get("mimo_layers", 1)) > 1:
        plain["rx_antennas"] = layers
    stem = Path(path or "table").stem
    return measure_command(plain, "--rounds", "4", "-o", f"{stem}_awgn.h5")


def random_words(rng: np.random.Generator, groups: int, bits: int) -> Words:
    """Random messages, straight from the generator's bits."""
    raw: NDArray[np.uint64] = rng.bit_generator.random_raw(-(-groups * bits // 4))
    return raw.view(np.uint16)[: groups * bits].reshape(groups, bits)
