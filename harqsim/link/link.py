"""A link: a channel code, a modem and a channel. It sends random packets and counts their errors.

A *chunk* is `chunk_packets` packets that are drawn from one random generator. A *table* is a stored measurement. In
layered HARQ, the next packet carries some bits of a failed one. *Backtrack decoding* decodes the failed packet again
with those bits known, whereas *plain decoding* knows none.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base import notebook
from harqsim.base.arrays import Flags
from harqsim.base.errors import InputError
from harqsim.channels.flat import FlatChannel
from harqsim.channels.options import ChannelOptions
from harqsim.codes.code import without_unset
from harqsim.codes.decoder import Outcome, batch_packets
from harqsim.codes.options import CodeOptions
from harqsim.link import sizes
from harqsim.link.carried import Carried, known_bits
from harqsim.link.chain import NO_BITS, Chain, KnownBits, Packets, Sent
from harqsim.link.config import LinkConfig, RetransmissionOptions, replaced_options
from harqsim.link.propagation import propagation_of, slot_propagation, with_user_parts
from harqsim.link.slot.decoding import DecodedSlots, decode_slots
from harqsim.link.slot.drawing import draw_slots
from harqsim.link.slot.passage import SlotPropagation
from harqsim.radio.constellations import CUSTOM
from harqsim.radio.noise import amplitude_rows
from harqsim.receivers.batch import SlotBatch
from harqsim.simd.lanes import ALL_LANES, LANES
from harqsim.simd.layout import Words
from harqsim.tables.settings import with_current_stream

# A stream number identifies how a chunk's packets are drawn. A table of another stream holds other packets under
# the same chunk numbers, so a new way needs a new number. tables/settings.py says which way has replaced which.
_STREAM, _SLOT_STREAM = 1, 2
_NO_NOISE_DB = 200.0


class CodedLink:
    """The link of any code in `codes.CODES`. Its `options` are those of `config.LINK_OPTIONS`."""

    def __init__(self, **options: Any) -> None:
        options = with_user_parts(options)
        self._given = {name: value for name, value in options.items() if value is not None}
        self._config = config = LinkConfig(options)
        self._sized = sized = sizes.of_link(config)
        self.mcs, self.grid = sized.mcs, sized.grid
        self.message_bits, self.coded_bits = sized.sizes.message_bits, sized.sizes.coded_bits
        self.symbols = sized.symbols
        self.rate = self.message_bits / self.symbols
        self.slot_ms = sized.grid.slot_ms if sized.grid else None
        self._later = later = sizes.of_retransmissions(config, sized)
        self.chain = _chain(config, sized, None if later is sized else _chain(config, later, None))
        self.earlier_snr = tuple(round(snr, 6) for snr in config[RetransmissionOptions].earlier_snr or ())
        self.known_bits = config[RetransmissionOptions].known_bits
        rounds = len(self.earlier_snr) + 1
        self.chunk_packets = batch_packets(max(self.message_bits, self.coded_bits * rounds // 3))
        self.chunk_packets = min(self.chunk_packets, self.chain.propagation.most_slots or self.chunk_packets)
        self.chain.code.buffer_positions(self.chain.code.blocks[0], 0)  # refuses a soft buffer that holds nothing

    def settings(self) -> dict[str, Any]:
        """Return every setting that decides the link's error counts.

        Returns
        -------
        dict
            The settings by option name, with defaults filled in, as a table records them.
        """
        code, modulation = self.chain.code, self.chain.modulation
        settings = without_unset(
            {
                "code": code.name,
                "mcs_table": self.mcs and self.mcs.table,
                "mcs": self.mcs and self.mcs.number,
                "transport_block_bits" if code.sizes.transport else "message_bits": self.message_bits,
                "coded_bits": self.coded_bits,
                "modulation": modulation.name,
                "labelling": modulation.labelling,
                **(self.grid.settings() if self.grid else {}),
                **self.chain.propagation.settings(),
                "known_bits": self.known_bits,
                **code.settings(),
                "stream": _SLOT_STREAM if self.grid else _STREAM,
                "earlier_snr": self.earlier_snr,
                **self._retransmission_settings(),
                "constellation": sum(modulation.points, ()) if modulation.name == CUSTOM else None,
            }
        )
        return with_current_stream(settings)

    def given_options(self) -> dict[str, Any]:
        """Return the options with which the link was made.

        Returns
        -------
        dict
            Each option that was named, even where its value is the default.
        """
        return dict(self._given)

    def with_options(self, **changes: Any) -> Self:
        """Make a copy of the link with some options replaced.

        Parameters
        ----------
        **changes
            New values of any of the link's options. None resets an option to its default.

        Returns
        -------
        link
            A link of the same class.

        Examples
        --------
        >>> CodedLink(mcs=4, prbs=2).with_options(prbs=4).coded_bits
        1152
        """
        link = copy.copy(self)
        CodedLink.__init__(link, **replaced_options(self._given, changes))
        return link

    def resuming(self, stored: Mapping[str, Any]) -> Self:
        """Return this link as it must be to add packets to a table that has the settings `stored`.

        The defaults of the scrambling and of a CQI entry's payload have changed. Unless the user gave these options,
        they take the table's values.
        """
        inherited = {"scrambling": stored.get("scrambling")} if stored.get("code") == self.chain.code.name else {}
        stored_payload = stored.get("transport_block_bits")
        if self.mcs and stored_payload and stored_payload == sizes.without_crc(self.mcs, self.symbols):
            inherited["transport_block_bits"] = stored_payload
        return self.with_options(**{name: value for name, value in inherited.items() if name not in self._given})

    def draw(self, snr_db: float, slots: int = 16, seed: int = 0, *, first: int = 0) -> SlotBatch:
        """Draw first transmissions of random payloads, each through a channel of its own.

        Parameters
        ----------
        snr_db : float
            The SNR at each receive antenna, over all layers, in dB.
        slots : int
            The number of slots.
        seed : int
            A slot depends on the seed, the SNR and its own number alone. No sweep draws the same slots.
        first : int
            The number of the first slot, for going on where an earlier batch ended.

        Returns
        -------
        SlotBatch
            The received grids, with the channels and all that was sent.

        Examples
        --------
        >>> link = CodedLink(mcs=4, prbs=2, channel="EPA5")
        >>> bool((link.draw(8, slots=20).received[15:] == link.draw(8, slots=5, first=15).received).all())
        True
        """
        return draw_slots(self.chain, self.slot(), snr_db, slots, seed, first)

    def decode(self, llr: ArrayLike) -> DecodedSlots:
        """Descramble and decode first transmissions, with all of the link's iterations.

        Parameters
        ----------
        llr : real, (slots, coded bits)
            ln P(0)/P(1) of each bit, in the order of a batch's `coded_bits`. It may be a PyTorch or JAX array.

        Returns
        -------
        payload : uint8, (slots, payload bits)
        crc_ok : bool, (slots,)
            Whether all the transport block's CRCs hold. It is None for a single code block, which has no CRC.

        Examples
        --------
        >>> link = CodedLink(mcs=4, prbs=2)
        >>> batch = link.draw(8, slots=2)
        >>> payload, crc_ok = link.decode(4.0 - 8.0 * batch.coded_bits)
        >>> bool((payload == batch.payload).all()), crc_ok.tolist()
        (True, [True, True])
        """
        return decode_slots(self.with_options(early_stop=False).chain, llr)

    def slot(self) -> SlotPropagation:
        """Return the link's channel and built-in receiver on a resource grid. This is not a public method."""
        channel = self.chain.channel
        if self.grid is None or (isinstance(channel, FlatChannel) and channel.blocks):
            raise InputError(
                "Only a link with a slot has a received grid. Give its size, such as --prbs 25, over awgn, a TDL or "
                "CDL channel or your own. For flat fading, use --tap-delays 0 --tap-powers 0 --doppler 0."
            )
        if isinstance(self.chain.propagation, SlotPropagation):
            return self.chain.propagation
        return slot_propagation(self._config[ChannelOptions], self._sized)

    def backtrack_rates(self, levels: int) -> list[float]:
        """List the backtrack rates ρ at which `measure` takes a curve for the layered schemes.

        Parameters
        ----------
        levels : int
            The number of curves, T.

        Returns
        -------
        list of float
            0, R/T, …, R − R/T in bits per symbol, each rounded to a whole number of known bits.
        """
        if levels > self.message_bits:
            raise InputError(f"--levels {levels} is more than the message's {self.message_bits} bits. Use fewer.")
        return [round(level * self.message_bits / levels) / self.symbols for level in range(levels)]

    def failures(self, rho: float, snr_db: float, chunks: Sequence[np.random.Generator]) -> Flags:
        """Send packets, and flag those whose plain decoding and backtrack decoding both fail.

        Parameters
        ----------
        rho : float
            The bits per symbol that the backtrack decoding knows. At 0, there is only the plain decoding.
        snr_db : float
            Es/N0 in dB.
        chunks : list of numpy.random.Generator
            A generator for each chunk of `chunk_packets` packets.

        Returns
        -------
        bool, (packets,)
            True for each packet that failed.
        """
        return self.outcomes(rho, [snr_db], chunks)[0]

    def outcomes(
        self, rho: float, snrs_db: Sequence[float], chunks: Sequence[np.random.Generator]
    ) -> tuple[Flags, NDArray[np.int32], NDArray[np.uint8]]:
        """Send each packet at any `earlier_snr` and then at each of `snrs_db`, and decode the combined transmissions.

        Return the flags that `failures` describes, and each packet's bit errors and decoder iterations.
        """
        counts = self.counts(rho, snrs_db, chunks)
        return counts["errors"], counts["bit_errors"], counts["iterations"]

    def counts(
        self, rho: float, snrs_db: Sequence[float], chunks: Sequence[np.random.Generator]
    ) -> dict[str, NDArray[Any]]:
        """Send packets as `outcomes` does, and return every per-packet count under the name that a table uses."""
        known = round(rho * self.symbols)
        states = [rng.bit_generator.state for rng in chunks]
        counts = _counted(self._decode(chunks, snrs_db, known, np.ones((len(chunks), self.chunk_packets), np.bool_)))
        if known and counts["errors"].any():
            # Few packets fail with known bits, so redraw those for the plain decoding rather than store them all.
            for rng, state in zip(chunks, states, strict=True):
                rng.bit_generator.state = state
            counts = _counted(self._decode(chunks, snrs_db, 0, counts["errors"].reshape(len(chunks), -1)))
        return counts

    def warnings(self, snr_db: float, *, is_failing: bool) -> list[str]:
        """Return the warnings for results up to this SNR.

        `is_failing` says that the link still fails there. It is then tried without noise, to see if it can ever decode.
        """
        warnings = self.chain.propagation.warnings(snr_db)
        if self.present_slot_warning:
            warnings.append(self.present_slot_warning)
        if self.mcs and self.mcs.table.startswith("nr-tp-"):
            warnings.append(
                f"--mcs-table {self.mcs.table} gives the sizes of transform precoding, but the link runs on CP-OFDM. "
                "DFT-s-OFDM has other error rates on a channel that varies over frequency."
            )
        if is_failing and not self.earlier_snr and (reason := self.why_undecodable()):
            warnings.append(reason)
        return warnings

    @property
    def present_slot_warning(self) -> str:
        """The warning that the precoder is chosen with no reporting delay. It is empty if a delay would not matter."""
        if not (self.chain.propagation.follows_reports and self.chain.is_time_correlated):
            return ""
        return (
            f"--precoder {self._config[ChannelOptions].precoder} is chosen here from the present slot's channel, as "
            "if reports took no time. In simulate, it is as late as --cqi-period and --cqi-delay make it."
        )

    def drawn_warnings(self, snr_db: float) -> list[str]:
        """Return the warnings that apply at this mean SNR if errors are drawn from BLER curves, without decoding."""
        return self.chain.propagation.drawn_warnings(snr_db)

    def why_undecodable(self) -> str:
        """Say why a first transmission fails even without noise, and what to change. Empty if it can be decoded."""
        left_out = {*ChannelOptions.declared(), "earlier_snr"}
        plain = {name: value for name, value in self._given.items() if name not in left_out}
        if self.grid and self.grid.layers > 1:
            plain["rx_antennas"] = self.grid.layers
        if not _fails_without_noise(plain):
            return ""
        start = "A first transmission cannot be decoded even without noise"
        soft_buffer = plain.pop("soft_buffer", None)
        if soft_buffer and not _fails_without_noise(plain):
            return (
                f"{start}: --soft-buffer {soft_buffer} keeps too few coded bits of a code block of "
                f"{self.chain.code.blocks[0].payload} bits. Make it larger, or drop it."
            )
        way_out = "Lower the rate, or count on retransmissions."
        if self.mcs and self.mcs.is_lte:
            way_out = (
                "LTE's highest MCSs need a subframe with a shorter control region: add --first-symbol 1 "
                "--dmrs-symbols 7. Or use a lower MCS, or count on retransmissions."
            )
        needed = self.chain.code.blocks[-1].stop
        return f"{start}: it has {self.coded_bits} coded bits for {needed} of message and CRC. {way_out}"

    def __repr__(self) -> str:
        hidden = ("stream",) if type(self) is CodedLink else ("code", "stream")
        shown = (f"{name}={value!r}" for name, value in self._shown_settings().items() if name not in hidden)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return notebook.html(type(self).__name__, {"rate": self.rate, **self._shown_settings()})

    def _shown_settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.settings().items() if name != "packed_matrix"}

    def _retransmission_settings(self) -> dict[str, Any]:
        later, settings = self._later, dict[str, Any]()
        if later.modulation != self.chain.modulation:
            settings["retransmission_modulation"] = later.modulation.name
        if later.grid and later.grid != self.grid:
            settings["retransmission_prbs"] = later.grid.prbs
        elif later.symbols != self.symbols:
            settings["retransmission_symbols"] = later.symbols
        return settings

    def _decode(
        self, chunks: Sequence[np.random.Generator], snrs_db: Sequence[float], known: int, wanted: Flags
    ) -> list[Outcome]:
        """Send packets, and decode each code block with its share of the packet's `known` bits.

        `wanted` has the shape (chunks, packets), and flags the packets to decode.
        """
        code, snrs = self.chain.code, (*self.earlier_snr, *snrs_db)
        positions = [NO_BITS] * len(code.blocks)
        if known:
            carried = Carried(self.known_bits, known, len(snrs), int(np.argmin(snrs)))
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

        return [self.chain.decode(b, len(snrs), wanted.size, batches(b), own) for b, own in enumerate(positions)]

    def _send(self, snrs_db: Sequence[float], rng: np.random.Generator) -> Iterator[Sent]:
        """Send one chunk. Every transmission of every packet has a channel of its own."""
        groups = self.chunk_packets // LANES
        messages = random_words(rng, groups, self.message_bits)
        passages = []
        for transmission, snr_db in enumerate(snrs_db):
            process = self.chain.of(transmission).start(self.chunk_packets, 1, rng)
            passages.append(process(0, amplitude_rows(snr_db, groups), rng))
        yield from self.chain.send(messages, list(enumerate(passages)), rng)


def _fails_without_noise(options: Mapping[str, Any]) -> bool:
    return bool(CodedLink(**options).failures(0, _NO_NOISE_DB, [np.random.default_rng(0)]).all())


def _chain(config: LinkConfig, link: sizes.LinkSizes, later: Chain | None) -> Chain:
    code, grid = link.code(link.sizes, config[CodeOptions]), link.grid
    scrambling_ids = None if grid is None or grid.rnti is None else (grid.rnti, grid.cell_id or 0)
    return Chain(code, link.modulation, propagation_of(config, link), later, scrambling_ids)


def _counted(blocks: Sequence[Outcome]) -> dict[str, NDArray[Any]]:
    failed = np.array([block.failed for block in blocks])
    return {
        "errors": failed.any(axis=0),
        "bit_errors": np.sum([block.bit_errors for block in blocks], axis=0),
        "iterations": np.max([block.iterations for block in blocks], axis=0),
        "code_blocks": np.full(failed.shape[1], len(blocks)),
        "failed_code_blocks": failed.sum(axis=0),
    }


def random_words(rng: np.random.Generator, groups: int, bits: int) -> Words:
    """Draw random messages, straight from the generator's raw bits."""
    raw: NDArray[np.uint64] = rng.bit_generator.random_raw(-(-groups * bits // 4))
    return raw.view(np.uint16)[: groups * bits].reshape(groups, bits)
