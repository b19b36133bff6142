"""The layout of the fast LDPC decoders' memory.

A *row* and a *column* are those of the matrix of z × z blocks. The SIMD lanes of a vector hold neighbouring checks of
one row, so a single packet can fill the vector, and its data stays in the cache.

If z is small or no multiple of the number of lanes, several packets are interleaved bit by bit, so that a column has
`width` = z × packets values. A cyclic shift by s bits is then a shift by s × packets values.

A column is followed by a copy of its first vector, so that a shifted vector can be read and written past the column's
end. With one packet in each lane, as for z = 1, no vector crosses that end, and there are no copies.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.ldpc.layers import NO_COLUMN, Layers
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices

_LEAST_VECTORS = 6  # narrower columns would spend their time on the copied vector


class Checks(NamedTuple):
    """The indices at which each row's checks find their bits. An extra column of certain zeros follows the matrix's."""

    z: int
    columns: int
    message_columns: int
    lanes: int
    width: int
    stride: int  # from one column to the next: its width, and any copied vector
    starts: Indices  # row r has the edges starts[r] to starts[r + 1]
    own: Indices  # for each row, where its own column starts, or else the column of zeros
    heads: Indices  # for each edge, where its column starts
    wrapped: NDArray[Any]  # for each edge, a mask of the lanes of the column's first vector that it writes past the end
    places: NDArray[np.uint32]  # for each row, vector of checks and edge in turn, where its bits stand


class Beliefs(NamedTuple):
    """The state of a decoder, in flat arrays of floats or of bytes."""

    now: NDArray[Any]  # the columns, each with its copied vector
    heard: NDArray[Any]  # for flooding, the columns before this iteration
    messages: NDArray[Any]  # for each of `places`, a vector of the edge's last messages
    work: NDArray[Any]  # three vectors for each edge of the heaviest row


@functools.lru_cache(512)
def checks_of(layers: Layers, lanes: int, is_for_one_packet: bool) -> Checks:
    """Lay out the decoder's memory for vectors of `lanes` values: LANES for floats, or BYTE_LANES for bytes.

    With `is_for_one_packet`, it has room for only as many packets as it takes to make a column whole vectors long.
    """
    edges, z = layers.edges, layers.z
    seats = lanes // math.gcd(z, lanes)
    while not is_for_one_packet and z * seats < _LEAST_VECTORS * lanes and seats < lanes:
        seats *= 2
    width, vectors = z * seats, z * seats // lanes
    stride = width if seats == lanes else width + lanes
    heads, shifts = edges.columns * np.int32(stride), edges.shifts * np.int32(seats)

    firsts, weights, along = edges.starts[edges.rows], np.diff(edges.starts)[edges.rows], np.arange(vectors)[:, None]
    places = np.empty(len(heads) * vectors, np.uint32)
    places[firsts * (vectors - 1) + along * weights + np.arange(len(heads))] = heads + (along * lanes + shifts) % width

    own = np.where(layers.own == NO_COLUMN, layers.columns, layers.own).astype(np.int32) * np.int32(stride)
    is_wrapped = np.arange(lanes) < (shifts if stride > width else shifts[:0])[:, None] % lanes
    wrapped = (-is_wrapped.astype(np.int32)).view(np.float32) if lanes == LANES else -is_wrapped.astype(np.int8)
    sizes = z, layers.columns, layers.message_columns, lanes, width, stride
    return Checks(*sizes, edges.starts, own, heads, wrapped, places)
