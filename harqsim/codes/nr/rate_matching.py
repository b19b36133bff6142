"""Rate matching for LDPC (TS 38.212 §5.4.2). The circular buffer is the codeword less its punctured columns."""

import functools

import numpy as np

from harqsim.codes.ldpc.lifted import Lifted
from harqsim.codes.nr.graphs import Graph
from harqsim.simd.layout import Indices


@functools.lru_cache(128)
def circular_buffer(lifted: Lifted, punctured_columns: tuple[int, ...]) -> Indices:
    """The positions in the whole buffer, with the fillers still in place."""
    is_sent = np.ones(lifted.matrix.width, np.bool_)
    is_sent[list(punctured_columns)] = False
    return np.flatnonzero(is_sent[lifted.encoder.order // lifted.matrix.z]).astype(np.int32)


def version_start(graph: Graph, z: int, rv: int, buffer_bits: int) -> int:
    """Return k0, the position at which a redundancy version starts in a buffer that still has its fillers."""
    return graph.settings.version_starts[rv] * buffer_bits // (graph.settings.version_parts[0] * z) * z


def read_once(buffer: Indices, start: int, fillers: range) -> Indices:
    """Bit selection (§5.4.2.1): the positions that are read in going once round the buffer from `start`."""
    read = np.roll(buffer, -start)
    return np.compress((read < fillers.start) | (read >= fillers.stop), read)


def interleave(selected: Indices, bits_per_symbol: int) -> Indices:
    """Bit interleaving (§5.4.2.2): the first bits read become the symbols' first bits."""
    return selected.reshape(bits_per_symbol, -1).T.ravel()
