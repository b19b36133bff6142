"""The LDPC code as a link sees it: NR's, on the standard's graphs, a user's base graph or any parity-check matrix."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Flags, Reals
from harqsim.base.errors import InputError
from harqsim.codes.block import Block
from harqsim.codes.code import Code, Sizes, without_unset
from harqsim.codes.crc import CRC16
from harqsim.codes.decoder import Decoder
from harqsim.codes.ldpc.decoders import textbook
from harqsim.codes.ldpc.decoders.algorithms import ALGORITHMS, packet_decoder
from harqsim.codes.ldpc.decoders.fixed_point import FixedPoint
from harqsim.codes.ldpc.encoder import encode_words
from harqsim.codes.ldpc.layers import Layers
from harqsim.codes.nr import rate_matching, segmentation
from harqsim.codes.nr.block_size import SMALL_SIZES, transport_block_size
from harqsim.codes.nr.given_graph import given_graph, standard_graph
from harqsim.codes.nr.graphs import Graph
from harqsim.codes.options import NONE, CodeOptions
from harqsim.simd.layout import Indices, Words


class LdpcCode(Code):
    """An LDPC code with NR's rate matching. Transmission i has the redundancy version `rv_sequence[i]`, cyclically."""

    name, kind = "nr-ldpc", "LDPC"
    max_payload_bits = 1_277_992  # NR's largest transport block
    needs_target_rate = True
    algorithms = ALGORITHMS
    mcs_table = "nr-1"
    defaults: ClassVar[Mapping[str, Any]] = {
        "rv_sequence": (0, 2, 3, 1),
        "algorithm": "sum-product",
        "schedule": "layered",
        "iterations": 20,
        "early_stop": True,
        **dict.fromkeys(["base_graph", "parity_check", "lifting", "punctured_columns", "packed_matrix"]),
        **dict.fromkeys(["scrambling", "soft_buffer", "extrinsic_scale", "llr_bits", "min_sum_offset"]),
    }

    def segment(self) -> tuple[Block, ...]:
        sizes = self.sizes
        self.crc = segmentation.transport_crc(sizes.message_bits)
        self.graph = graph = given_graph(self.options) or self._standard_graph()
        if graph.number is None:  # from here on the options hold the matrix itself, and need no file
            lifting = graph.lifting if graph.lifting != 1 else None
            named: dict[str, Any] = {"parity_check" if graph.lifting else "base_graph": graph.name}
            self.options = dataclasses.replace(self.options, **named, lifting=lifting, packed_matrix=graph.packed)
        self.lifted, blocks = (segmentation.segment if sizes.transport else segmentation.plain)(graph, sizes)
        self.z, self.punctured_columns = self.lifted.matrix.z, _punctured_columns(graph, self.options)
        self._buffer = rate_matching.circular_buffer(self.lifted, self.punctured_columns)[: self.options.soft_buffer]
        if self._buffer[0] in blocks[-1].fillers and self._buffer[-1] in blocks[-1].fillers:
            cause = (
                f"A soft buffer of {self.options.soft_buffer}" if self.options.soft_buffer else "The circular buffer"
            )
            raise InputError(f"{cause} holds fillers alone. Make it larger.")
        return blocks

    def _standard_graph(self) -> Graph:
        sizes, bits = self.sizes, self.sizes.message_bits
        if not sizes.transport and bits > standard_graph(2).largest_block:
            return standard_graph(1)
        return segmentation.choose_graph(bits, sizes.target_rate or bits / sizes.coded_bits)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the sizes and the options. A worker process builds the encoder from them once, and caches it."""
        return type(self), (self.sizes, self.options)

    @classmethod
    def own_sizes(cls, options: CodeOptions) -> Sizes | None:
        graph = None if options.parity_check is None else given_graph(options)
        if graph is None or graph.lifting is None:
            return None
        return Sizes(graph.largest_block, (graph.shape[1] - len(_punctured_columns(graph, options))) * graph.lifting)

    @classmethod
    def scheduled_payload(cls, symbols: int, bits_per_symbol: int, code_rate: float) -> int:
        return transport_block_size(symbols, bits_per_symbol, code_rate)

    @classmethod
    def reported_payload(cls, symbols: int, bits_per_symbol: int, code_rate: float) -> int:
        """Return the transport block size for a CQI, whose code rate counts the CRC bits too.

        The standard's rule subtracts the CRC only for sizes above its table of small ones, so here a small size is
        the table's nearest after the CRC is subtracted.
        """
        payload = symbols * bits_per_symbol * code_rate - CRC16[0]
        if payload > SMALL_SIZES[-1]:
            return transport_block_size(symbols, bits_per_symbol, code_rate)
        return min(SMALL_SIZES, key=lambda size: abs(size - payload))

    def settings(self) -> dict[str, Any]:
        is_usual = set(self.punctured_columns) == set(self.graph.settings.punctured_columns)
        own = {
            "base_graph": None if self.graph.lifting else self.graph.name,
            "punctured_columns": None if is_usual else self.punctured_columns or NONE,
            "scrambling": self.options.scrambling or None,
        }
        return without_unset(super().settings() | own)

    def encode(self, block: Block, words: Words) -> Words:
        return encode_words(self.lifted.encoder, words)

    def buffer_positions(self, block: Block, transmission: int) -> Indices:
        versions = self.options.rv_sequence or (0,)
        rv = versions[transmission % len(versions)]
        start = rate_matching.version_start(self.graph, self.z, rv, len(self._buffer))
        return rate_matching.read_once(self._buffer, start, block.fillers)

    def interleave(self, positions: Indices) -> Indices:
        return rate_matching.interleave(positions, self.sizes.bits_per_symbol)

    def rows(self, block: Block, heard: Indices) -> Indices:
        """Return the positions of all bits in the matrix columns that the decoder needs.

        A parity column that is in one row alone is left out if `heard`, the received positions, has none of its bits.
        """
        z = self.lifted.layers.z
        return np.asarray(np.flatnonzero(self._held(heard))[:, None] * z + np.arange(z), np.int32).ravel()

    def edges(self, block: Block, heard: Indices) -> int:
        return self._layers(self._held(heard)).ones

    def decoder(self, block: Block, positions: Indices, packets: int, keep_bits: bool) -> Decoder:
        layers = self._layers(self._held(positions[:: self.lifted.layers.z]))
        make = ALGORITHMS[self.decoding.algorithm].decoder
        return make(layers, self._floods, block, positions, self.decoding, packets, keep_bits)

    def decode_one(self, block: Block, llrs: Reals, truth: Bits) -> bool:
        layers, heard = self._heard_part(llrs)
        decoder = packet_decoder(layers, self._floods, self.decoding)
        if decoder is None:
            return super().decode_one(block, llrs, truth)
        return decoder.decode_one(heard, block.fillers, truth)

    def soft_output(self, block: Block, llr: Reals, iterations: Sequence[int]) -> Reals:
        posteriors = np.empty((len(llr), block.size), np.float32)
        for posterior, packet, count in zip(posteriors, llr, map(int, iterations), strict=True):
            layers, heard = self._heard_part(packet)
            heard[block.fillers.start : block.fillers.stop] = np.inf
            decoding = dataclasses.replace(self.decoding, iterations=count, early_stop=False)
            if decoder := packet_decoder(layers, self._floods, decoding):
                decoder.decode_one(heard, block.fillers, np.zeros(block.size, np.uint8))
                posterior[:] = decoder.posteriors()
            else:
                posterior[:] = textbook.decode_packet(heard.astype(np.float64), layers, self._floods, count, None)[0]
        return posteriors

    def quantised(self, block: Block, llr: Reals) -> NDArray[np.int8] | None:
        if self.decoding.llr_bits is None:
            return None
        values = llr.copy()
        values[:, block.size :] = values[:, block.size :].clip(-1e30, 1e30)  # no parity bit is certain
        values[:, block.fillers.start : block.fillers.stop] = np.inf
        return FixedPoint.of(self.decoding.llr_bits).quantised(values).astype(np.int8)

    @property
    def _floods(self) -> bool:
        return self.options.schedule == "flooding"

    def _heard_part(self, llrs: Reals) -> tuple[Layers, Reals]:
        """Return the rows and columns needed to decode one packet's LLRs, and a copy of the LLRs of those columns."""
        whole = self.lifted.layers
        columns = np.asarray(llrs, np.float32).reshape(whole.columns, whole.z)
        is_held = whole.is_always_needed | (columns != 0).any(axis=1)
        return self._layers(is_held), columns[is_held].ravel()

    def _held(self, heard: Indices) -> Flags:
        """Flag the matrix columns that the decoder needs when the positions `heard` have been received."""
        is_held = self.lifted.layers.is_always_needed.copy()
        is_held[heard // self.lifted.layers.z] = True
        return is_held

    def _layers(self, is_held: Flags) -> Layers:
        return self.lifted.layers.over(is_held, backwards=self.options.schedule == "layered-reversed")


def _punctured_columns(graph: Graph, options: CodeOptions) -> tuple[int, ...]:
    """The columns that are never sent: those of the option, or else the graph's own."""
    given = options.punctured_columns
    if isinstance(given, str):
        return ()
    columns = tuple(sorted(set(graph.settings.punctured_columns if given is None else given)))
    graph.check_punctured(columns, "--punctured-columns")
    return columns
