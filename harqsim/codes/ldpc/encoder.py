"""The encoder of any parity-check matrix, after Richardson and Urbanke.

It works on *words*, each of which holds the same bit of 16 packets (see `simd.layout`).

Most parity columns follow by substitution, each from a row in which it is the only unknown. The few others are the
*gap*. They follow from the *spare* rows, which substitution leaves unused: with the gap set to 0, the spare rows'
syndrome is a linear function of the gap's true bits, whose dense inverse is worked out once.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.codes.ldpc.matrix import Matrix, starts_of
from harqsim.simd.jit import helper, inline, kernel
from harqsim.simd.layout import Indices, Words

# The dense part takes time as the cube of the spare checks, and a bit of memory for each of them and each column.
MAX_SPARE_CHECKS, _MAX_DENSE_BITS = 2**14, 2**31

_BitRows = NDArray[np.uint64]  # a binary matrix, with 64 of a row's bits in each number


class _Sums(NamedTuple):
    """Sum r adds the shifted columns of the entries starts[r] to starts[r + 1], and writes column targets[r]."""

    targets: Indices
    starts: Indices
    columns: Indices
    shifts: Indices


class Encoder(NamedTuple):
    """The steps that encode. The bits are numbered as the matrix's columns are."""

    z: int
    length: int
    message_bits: int
    order: Indices  # the matrix's bit at each position of the codeword: the message bits, then the parity bits
    is_in_order: bool  # whether `order` only counts up
    trial: _Sums  # the substitutions that the spare rows depend on
    spare: _Sums  # the spare rows, whose targets are columns of the syndrome
    read: Indices  # the bits of the syndrome that the inverse takes
    inverse: _BitRows  # (len(read) / 64, len(gap)): which of each 64 bits of `read` add to each bit of `gap`
    gap: Indices
    substitutions: _Sums


def encoder_of(matrix: Matrix, name: object) -> Encoder:
    """Work out the encoder. The message bits are the first columns wherever the matrix allows that."""
    length = matrix.width * matrix.z
    encoder = _planned(matrix, max(matrix.width - matrix.height, 0), name)
    if not encoder.message_bits:
        raise InputError(
            f"{name} has {length:,} columns and a rank of {length:,}, so its only codeword is 0. "
            "Is it transposed? A parity-check matrix has a row for each check, and a column for each bit."
        )
    if encoder.is_in_order or encoder.message_bits <= length - matrix.height * matrix.z:
        return encoder
    return _planned(matrix, -(-encoder.message_bits // matrix.z), name)  # the rank is known now


def encode_words(encoder: Encoder, blocks: Words) -> Words:
    """Encode (groups, message bits) words into whole codewords, which start with the message bits."""
    codewords = np.empty((len(blocks), encoder.length), np.uint16)
    _encode(encoder, np.require(blocks, np.uint16, ["C", "W"]), codewords)
    return codewords


def _planned(matrix: Matrix, first_parity: int, name: object) -> Encoder:
    """Plan an encoder that takes its parity bits from column `first_parity` on, and from earlier ones if it must."""
    z, length = matrix.z, matrix.width * matrix.z
    solved, pivots = _triangulate(matrix, first_parity)
    spare_rows = np.setdiff1d(np.flatnonzero(np.diff(matrix.starts)), solved)
    _check_dense_part(name, matrix, len(spare_rows) * z)
    spare = _sums(matrix.with_rows(spare_rows), np.arange(len(spare_rows)))
    dropped = np.full(matrix.height, -1)
    dropped[solved] = pivots
    others, targets = matrix.without_entries(dropped), matrix.columns[pivots]
    substitutions = _sums(others.with_rows(solved), targets)

    effects = np.zeros((length, -(-len(spare_rows) * z // 64)), np.uint64)
    is_needed = _trace_effects(z, spare, substitutions, effects)
    is_parity = np.zeros((matrix.width, z), np.bool_)
    is_parity[targets] = True
    gap, read, inverse = _invert(effects, np.flatnonzero(~is_parity.ravel())[::-1].copy(), len(spare_rows) * z)
    is_parity.ravel()[gap] = True

    order = np.argsort(is_parity.ravel(), kind="stable").astype(np.int32)
    message_bits = length - int(is_parity.sum())
    return Encoder(
        z,
        length,
        message_bits,
        order,
        not is_parity.ravel()[:message_bits].any(),
        _sums(others.with_rows(solved[is_needed]), targets[is_needed]),
        spare,
        read,
        inverse,
        gap,
        substitutions,
    )


def _sums(rows: Matrix, targets: NDArray[np.integer]) -> _Sums:
    return _Sums(targets.astype(np.int32), rows.starts, rows.columns, rows.shifts)


def _check_dense_part(name: object, matrix: Matrix, spare_checks: int) -> None:
    most = min(MAX_SPARE_CHECKS, _MAX_DENSE_BITS // (matrix.width * matrix.z))
    if spare_checks > most:
        is_tall = matrix.height >= matrix.width
        way_out = "Is it transposed?" if is_tall else "Put its parity columns last, and drop rows that repeat others."
        raise InputError(
            f"{name} leaves {spare_checks:,} checks that substitution cannot solve, "
            f"and the limit at its length is {most:,}. {way_out}"
        )


def _triangulate(matrix: Matrix, first_unknown: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Order rows so that each solves one more column by substitution, among the columns from `first_unknown` on.

    Return those rows, and for each the index of its entry in the column that it solves. The row with the fewest
    unknown columns comes next. It solves the one of least weight, and its other unknown columns are left for the gap.
    """
    entries = np.flatnonzero(matrix.columns >= first_unknown)
    rows, columns = matrix.rows[entries], matrix.columns[entries]
    unknowns, weights = np.bincount(rows, minlength=matrix.height), np.bincount(columns, minlength=matrix.width)
    row_starts, column_starts = starts_of(unknowns).tolist(), starts_of(weights).tolist()
    rows_by_column, column_of = rows[np.argsort(columns, kind="stable")].tolist(), columns.tolist()
    left, weight, is_known = unknowns.tolist(), weights.tolist(), [False] * matrix.width
    waiting = sorted((count, row) for row, count in enumerate(left) if count)
    solved, pivots = [], []
    while waiting:
        count, row = heapq.heappop(waiting)
        if count != left[row]:
            continue
        own = [i for i in range(row_starts[row], row_starts[row + 1]) if not is_known[column_of[i]]]
        solved.append(row)
        pivots.append(min(own, key=lambda i: weight[column_of[i]]))
        for column in (column_of[i] for i in own):
            is_known[column] = True
            for other in rows_by_column[column_starts[column] : column_starts[column + 1]]:
                left[other] -= 1
                if left[other]:
                    heapq.heappush(waiting, (left[other], other))
    return np.array(solved, np.intp), entries[np.array(pivots, np.intp)]


@kernel
def _trace_effects(z: int, spare: _Sums, substitutions: _Sums, effects: _BitRows) -> NDArray[np.bool_]:
    """Set each bit's row of `effects` to the spare rows' syndrome when only that bit is 1 before substitution.

    Return a flag for each substitution, which says whether the syndrome depends on it.
    """
    for row in range(len(spare.targets)):
        for entry in range(spare.starts[row], spare.starts[row + 1]):
            for i in range(z):
                check, bit = row * z + i, spare.columns[entry] * z + (i + spare.shifts[entry]) % z
                effects[bit, check // 64] ^= np.uint64(1) << np.uint64(check % 64)
    is_needed = np.zeros(len(substitutions.targets), np.bool_)
    for row in range(len(is_needed) - 1, -1, -1):
        target = substitutions.targets[row] * z
        is_needed[row] = effects[target : target + z].any()
        for entry in range(substitutions.starts[row], substitutions.starts[row + 1] if is_needed[row] else 0):
            for i in range(z):
                bit = substitutions.columns[entry] * z + (i + substitutions.shifts[entry]) % z
                _add_row(effects[bit], effects[target + i])
    return is_needed


@inline
def _add_row(target: _BitRows, source: _BitRows) -> None:
    for i in range(len(source)):
        target[i] ^= source[i]


@inline
def _has_bit(row: _BitRows, bit: int) -> bool:
    return bool(row[bit // 64] >> np.uint64(bit % 64) & np.uint64(1))


@kernel
def _invert(effects: _BitRows, candidates: NDArray[np.intp], checks: int) -> tuple[Indices, Indices, _BitRows]:
    """Choose the gap: each of the `candidates` whose row of `effects` is independent of those chosen before it.

    Return the fields `gap`, `read` and `inverse` of an `Encoder`. This is Gauss-Jordan elimination. A row of `basis`
    is a syndrome, followed by the bits of the gap that cause it. Among all the rows, only row j has bit `read[j]`
    set.
    """
    words, rank = effects.shape[1], 0
    basis = np.zeros((checks + 1, 2 * words), np.uint64)
    gap, read = np.zeros(checks, np.int32), np.zeros(checks, np.int32)
    for bit in candidates:
        if rank == checks:
            break
        row = basis[rank]
        row[:] = 0
        _add_row(row, effects[bit])
        for j in range(rank):
            if _has_bit(effects[bit], read[j]):
                _add_row(row, basis[j])
        if not row[:words].any():
            continue
        while not _has_bit(row, read[rank]):
            read[rank] += 1
        gap[rank] = bit
        row[words + rank // 64] |= np.uint64(1) << np.uint64(rank % 64)
        for j in range(rank):
            if _has_bit(basis[j], read[rank]):
                _add_row(basis[j], row)
        rank += 1
    inverse = np.zeros((-(-rank // 64), rank), np.uint64)
    for j in range(rank):
        for i in range(rank):
            inverse[j // 64, i] |= np.uint64(_has_bit(basis[j], 64 * words + i)) << np.uint64(j % 64)
    return gap[:rank], read[:rank], inverse


@kernel
def _encode(encoder: Encoder, blocks: Words, codewords: Words) -> None:
    z, order = encoder.z, encoder.order
    unordered = np.empty(0 if encoder.is_in_order else encoder.length, np.uint16)
    syndrome = np.empty(len(encoder.spare.targets) * z, np.uint16)
    sums, gap_bits = np.zeros(8 * 256, np.uint16), np.empty(len(encoder.gap), np.uint16)
    for group in range(len(blocks)):
        block, codeword = blocks[group], codewords[group]
        word = codeword if encoder.is_in_order else unordered
        if encoder.is_in_order:
            for i in range(len(block)):
                word[i] = block[i]
        else:
            for i in range(len(block)):
                word[np.uint64(order[i])] = block[i]
        for bit in encoder.gap:
            word[bit] = 0
        _add_columns(encoder.trial, z, word, word)
        _add_columns(encoder.spare, z, word, syndrome)
        _solve_gap(encoder, syndrome, sums, gap_bits)
        for i in range(len(gap_bits)):
            word[encoder.gap[i]] = gap_bits[i]
        _add_columns(encoder.substitutions, z, word, word)
        if not encoder.is_in_order:
            for i in range(len(codeword)):
                codeword[i] = word[np.uint64(order[i])]


@helper
def _solve_gap(encoder: Encoder, syndrome: Words, sums: Words, gap_bits: Words) -> None:
    """Compute `gap_bits` by multiplying the syndrome by `encoder.inverse`, 64 bits of the syndrome at a time.

    `sums` is scratch space. It gets a look-up table of all 256 XOR sums for each 8 of those bits.
    """
    gap_bits[:] = 0
    for part in range(len(encoder.inverse)):
        for j in range(min(64, len(gap_bits) - 64 * part)):
            word, table, half = syndrome[encoder.read[64 * part + j]], np.uint64(j // 8 * 256), np.uint64(1 << j % 8)
            for i in range(half):
                sums[table + half + i] = sums[table + i] ^ word
        for i in range(len(gap_bits)):
            choices, total, table = encoder.inverse[part, i], gap_bits[i], np.uint64(0)
            while choices:  # LLVM would vectorise a counted loop, and its gathers are ten times slower
                total ^= sums[table + (choices & np.uint64(255))]
                choices, table = choices >> np.uint64(8), table + np.uint64(256)
            gap_bits[i] = total


@helper
def _add_columns(sums: _Sums, z: int, word: Words, result: Words) -> None:
    """Add up shifted columns. The indices are unsigned, which spares a test for a sign and lets the loops vectorise."""
    for row in range(len(sums.targets)):
        target, first, stop = (
            np.uint64(sums.targets[row] * z),
            np.uint64(sums.starts[row]),
            np.uint64(sums.starts[row + 1]),
        )
        if z == 1:
            total = np.uint16(0)
            for entry in range(first, stop):
                total ^= word[np.uint64(sums.columns[entry])]
            result[target] = total
            continue
        for i in range(np.uint64(z)):
            result[target + i] = 0
        for entry in range(first, stop):
            source, shift = sums.columns[entry] * z, sums.shifts[entry]
            turned, wrapped = np.uint64(source + shift), target + np.uint64(z - shift)
            for i in range(np.uint64(z - shift)):
                result[target + i] ^= word[turned + i]
            for i in range(np.uint64(shift)):
                result[wrapped + i] ^= word[np.uint64(source) + i]
