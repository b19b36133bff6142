"""The strongest right singular vectors of many small channel matrices, by Jacobi's method.

Each SIMD lane holds one matrix. LAPACK would take longer for a slot's PRB bundles than all the rest of the link does.
"""

from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, Lanes, at_least, fma, larger, load, select, splat, sqrt
from harqsim.simd.layout import Indices, Rows, empty_rows, load_complex, store_complex

# Adding a multiple of the identity changes no eigenvector, and keeps the rows independent if H is rank-deficient.
_RIDGE = 1e-4
_ORTHOGONAL = 1e-9  # the squared cosine between two rows that counts as 0
_MOST_SWEEPS = 12
_TINY = 1e-30


def strongest_vectors(matrices: Rows, edges: Indices, layers: int) -> Rows:
    """Return the `layers` leading eigenvectors of Σ HᴴH, summed over each run of elements between two `edges`.

    `matrices` is H, of shape (groups, elements, antennas, transmit antennas, 2, LANES). The result has columns of the
    norm 1, the strongest first: (groups, runs, transmit antennas, layers, 2, LANES).
    """
    groups, ports = len(matrices), matrices.shape[3]
    vectors = empty_rows(groups, len(edges) - 1, ports, layers, 2)
    _find(matrices, edges, vectors, empty_rows(ports, ports, 2))
    return vectors


@kernel
def _find(matrices: Rows, edges: Indices, vectors: Rows, square: Rows) -> None:
    """Rotate the rows of R = Σ HᴴH until they are orthogonal. Row i is then λᵢ·vᵢᴴ."""
    groups, runs, ports, layers = vectors.shape[:4]
    for group in range(groups):
        for run in range(runs):
            _fill(matrices[group, edges[run] : edges[run + 1]], square)
            for _ in range(_MOST_SWEEPS):
                unsettled = 0
                for i in range(ports - 1):
                    for j in range(i + 1, ports):
                        unsettled |= _rotate(square, i, j) * (i < layers)
                if not unsettled:
                    break
            for layer in range(layers):
                scale = splat(1) / sqrt(_products(square, layer, layer)[0])
                for port in range(ports):
                    real, imag = load_complex(square, layer * ports + port)
                    row = ((group * runs + run) * ports + port) * layers + layer
                    store_complex(vectors, row, real * scale, splat(0) - imag * scale)


@inline
def _fill(matrices: Rows, square: Rows) -> None:
    """Write Σ HᴴH into `square`, scaled to the trace 1, and add `_RIDGE` to its diagonal."""
    ports, trace = len(square), splat(_TINY)
    height = matrices.size // (2 * LANES * ports)
    for row in range(2 * height * ports):
        trace = fma(load(matrices, row), load(matrices, row), trace)
    scale = splat(1) / trace
    for i in range(ports):
        for j in range(i, ports):
            real = imag = splat(0)
            for row in range(height):
                a, b = load_complex(matrices, row * ports + i)
                x, y = load_complex(matrices, row * ports + j)
                real, imag = real + fma(a, x, b * y), imag + (a * y - b * x)
            real, imag = fma(real, scale, splat(_RIDGE * (i == j))), imag * scale
            store_complex(square, i * ports + j, real, imag)
            store_complex(square, j * ports + i, real, splat(0) - imag)


@inline
def _rotate(square: Rows, i: int, j: int) -> int:
    """Rotate rows i and j to be orthogonal, the longer one first. Return a bit mask of the lanes that needed it."""
    ports, zero = len(square), splat(0)
    first, second, real, imag = _products(square, i, j)
    overlap, lead = fma(real, real, imag * imag), first - second
    is_swapped = at_least(zero, fma(splat(1e-3), first, lead))
    unsettled: int = at_least(overlap, splat(_ORTHOGONAL) * first * second) | is_swapped
    if unsettled:
        real = select(at_least(overlap, splat(_TINY)), real, splat(_TINY**0.5))  # a pure swap needs some phase
        size = sqrt(fma(real, real, imag * imag))
        spread = sqrt(fma(lead, lead, splat(4) * size * size))
        large = sqrt((spread + larger(lead, zero - lead)) / (spread + spread))
        small, is_in_order = size / (spread * large), at_least(lead, zero)
        cos, sin = select(is_in_order, large, small), select(is_in_order, small, large) / size
        real, imag = real * sin, imag * sin
        for port in range(ports):
            a, b = load_complex(square, i * ports + port)
            x, y = load_complex(square, j * ports + port)
            store_complex(
                square, i * ports + port, fma(cos, a, real * x - imag * y), fma(cos, b, fma(real, y, imag * x))
            )
            store_complex(square, j * ports + port, cos * x - fma(real, a, imag * b), fma(cos, y, imag * a - real * b))
    return unsettled


@inline
def _products(square: Rows, i: int, j: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the squared norms of rows i and j, and the real and imaginary part of row i times row j conjugated."""
    ports = len(square)
    first = second = real = imag = splat(0)
    for port in range(ports):
        a, b = load_complex(square, i * ports + port)
        x, y = load_complex(square, j * ports + port)
        first, second = first + fma(a, a, b * b), second + fma(x, x, y * y)
        real, imag = real + fma(a, x, b * y), imag + (b * x - a * y)
    return first, second, real, imag
