"""Dividing a sheet's rows into curves.

A row's place is its backtrack rate ρ, its HARQ round and its SNR. The arrays `curve` and `finer` give each row a curve
number: `curve` by the columns chosen so far, and `finer` with one more column, which is being tested.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.base.text import is_missing, key, parse_number, tidy
from harqsim.formats.cells import Cells, Floats
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Remarks, check_curves
from harqsim.formats.titles import role_of

_Codes = NDArray[np.intp]  # a number from 0 for each row, the same where the rows are alike
_UNLIKE_SIGMAS = 5
_MAY_FOLLOW_THE_SNR = ("iterations", "iter", "iters", "n")


class Group(NamedTuple):
    labels: dict[str, str]
    rows: NDArray[np.intp]


class _Column(NamedTuple):
    title: str
    role: str | None
    codes: _Codes
    texts: list[str]  # the text of each code


def groups(cells: Cells, places: Floats, per: Floats, packets: Floats, hints: Hints, remarks: Remarks) -> list[Group]:
    """Divide the rows into curves, by the columns that tell curves apart.

    `places` has the shape (rows, 3), and `per` and `packets` give each row's BLER and packet count. If rows of one
    curve share a place, the importer later adds up their counts.
    """
    ignored = {key(title) for title in (hints.ignore_columns or "").split(",")}
    titled = [(i, cells.columns.title(i)) for i in cells.columns.others]
    columns = [
        _column(cells, i, title) for i, title in titled if role_of(title) != "result" and key(title) not in ignored
    ]
    point, curve = _joined(*(np.unique(axis, return_inverse=True)[1] for axis in places.T)), np.zeros(len(per), np.intp)
    has_counts = not np.isnan(packets).any()
    chosen = [column for column in columns if len(column.texts) == 1 and column.role != "repeat" and column.texts[0]]
    candidates = [
        column for column in columns if len(column.texts) > 1 and not (column.role == "repeat" and has_counts)
    ]

    def repeats(codes: _Codes) -> int:
        return len(codes) - 1 - int(_joined(codes, point).max())

    for column in sorted(candidates, key=lambda column: (column.role != "setting", len(column.texts))):
        finer = _joined(curve, column.codes)
        is_label = 2 * (finer.max() + 1) <= len(finer)  # a measured value would differ on most rows
        is_setting = column.role == "setting"
        if key(column.title) in _MAY_FOLLOW_THE_SNR:
            is_setting = repeats(curve) > 0 or (is_label and _interleave(curve, finer, places))
        parts_curves = is_label and (
            repeats(finer) < repeats(curve)
            or _rises(curve, finer, places, per)
            or (column.role is None and _are_woven(column, curve, finer, places, per, packets))
        )
        if is_setting or parts_curves:
            chosen.append(column)
        elif column.role != "repeat" and _are_thresholds(curve, finer, per, packets):
            remarks.add(
                f"All rows have one error rate, so each is taken as a point of another {column.title}. "
                f'If they are one curve, pass --ignore-columns "{column.title}".',
                weighty=True,
            )
            chosen.append(column)
        else:
            continue
        curve = finer
    for column in candidates:
        if not any(column is other for other in chosen) and repeats(_joined(curve, column.codes)) < repeats(curve):
            check_curves(len(column.texts), cells.name)
            raise InputError(
                f"{cells.name} has rows at one SNR that differ in {column.title}, so they may be of different curves. "
                f'If that column tells no curves apart, pass --ignore-columns "{column.title}".'
            )
    if repeats(curve) > 1 and (not has_counts or _disagree(_joined(curve, point), per, packets)):
        if has_counts and any(column.role == "repeat" and len(column.texts) > 1 for column in columns):
            remarks.add(
                "Runs that were added differ by more than chance. Check that they are of one link.", weighty=True
            )
        elif (block := _blocks(curve, places)).max() < len(block) // 2:
            chosen.append(_Column("block", None, block, [str(i + 1) for i in range(block.max() + 1)]))
            curve = _joined(curve, block)
    for column in chosen:
        _note_lookalikes(column, remarks)
    check_curves(int(curve.max()) + 1, cells.name)
    order = np.argsort(curve, kind="stable")
    members = sorted(np.split(order, np.flatnonzero(np.diff(curve[order])) + 1), key=lambda rows: rows[0])
    return [Group({column.title: column.texts[column.codes[rows[0]]] for column in chosen}, rows) for rows in members]


def _column(cells: Cells, index: int, title: str) -> _Column:
    """Number a column's distinct texts. In a column of settings, an empty cell repeats the one above, as if merged."""
    raw: dict[str, int] = {}
    codes = np.array([raw.setdefault("" if cell is None else str(cell), len(raw)) for cell in cells.column(index)])
    texts = [label_text(text) for text in raw] if len(raw) < 50_000 else list(raw)
    distinct = {text: i for i, text in enumerate(dict.fromkeys(texts))}
    codes = np.array([distinct[text] for text in texts])[codes]
    if "" in distinct and codes[0] != distinct[""] and role_of(title) == "setting":
        codes = codes[np.maximum.accumulate(np.where(codes == distinct[""], 0, np.arange(len(codes))))]
    used, codes = np.unique(codes, return_inverse=True)
    return _Column(title, role_of(title), codes, np.array(list(distinct), object)[used].tolist())


def _note_lookalikes(column: _Column, remarks: Remarks) -> None:
    seen: dict[str, str] = {}
    for text in column.texts:
        if (other := seen.setdefault(tidy(text).rstrip("."), text)) != text:
            remark = f"{column.title} has both {other!r} and {text!r}, kept apart. If they are one, spell them alike."
            remarks.add(remark, kind="lookalike", weighty=True)


def label_text(cell: object) -> str:
    """Return a cell as a label, which is the same for 4, 4.0 and 4,0."""
    text = "" if is_missing(cell) and str(cell).strip().lower() != "none" else " ".join(str(cell).split())[:200]
    number = parse_number(text) if text[-1:].isdigit() and len(text) < 18 else None
    return text if number is None else f"{number:.15g}"


def _joined(*codes: _Codes) -> _Codes:
    joined = np.zeros(len(codes[0]), np.intp)
    for each in codes:
        joined = np.unique(joined * (each.max() + 1) + each, return_inverse=True)[1]
    return joined


def _rises(curve: _Codes, finer: _Codes, places: Floats, per: Floats) -> bool:
    """Whether the BLER jumps up with rising SNR just where the tested column changes, as if a new curve began."""
    order = np.lexsort([*places.T[::-1], curve])
    same = (np.diff(curve[order]) == 0) & (np.diff(places[order, :2], axis=0) == 0).all(axis=1)
    return bool((same & (np.diff(finer[order]) != 0) & (per[order][1:] > 3 * per[order][:-1] + 0.05)).any())


def _interleave(curve: _Codes, finer: _Codes, places: Floats) -> bool:
    """Whether a value of the tested column gives way to another and then comes back as the SNR rises.

    A value that merely depends on the SNR would cover one unbroken range of SNRs.
    """
    order = np.lexsort([*places.T[::-1], curve])
    same = (np.diff(places[order, :2], axis=0) == 0).all(axis=1)
    stretches = 1 + np.count_nonzero((np.diff(finer[order]) != 0) | ~same)
    return bool(stretches > len(np.unique(np.column_stack([finer, places[:, :2]]), axis=0)))


def _are_woven(column: _Column, curve: _Codes, finer: _Codes, places: Floats, per: Floats, packets: Floats) -> bool:
    """Whether `column` separates curves whose SNR points alternate with each other.

    A numeric column may hold a measured value. So it counts only if each curve's rows are consecutive in the sheet, or
    if splitting by it leaves fewer significant rises of the BLER with the SNR.
    """
    if not _interleave(curve, finer, places):
        return False
    if any(text and parse_number(text, ".") is None for text in column.texts):
        return True
    is_in_blocks = np.count_nonzero(np.diff(finer)) == finer.max()
    return bool(is_in_blocks) or _significant_rises(finer, places, per, packets) < _significant_rises(
        curve, places, per, packets
    )


def _significant_rises(curve: _Codes, places: Floats, per: Floats, packets: Floats) -> int:
    order = np.lexsort([*places.T[::-1], curve])
    same = (np.diff(curve[order]) == 0) & (np.diff(places[order, :2], axis=0) == 0).all(axis=1)
    variance = np.where(packets > 0, per * (1 - per) / np.maximum(packets, 1), 0.01 * per**2)[order]
    return int(np.count_nonzero(same & (np.diff(per[order]) > 4 * np.sqrt(variance[1:] + variance[:-1]) + 1e-12)))


def _are_thresholds(curve: _Codes, finer: _Codes, per: Floats, packets: Floats) -> bool:
    """Whether the rows give the SNR that each of several links needs for one error rate."""
    is_one_target = 0 < per[0] < 1 and (per == per[0]).all() and not (packets > 0).any()
    return bool(is_one_target and curve.max() < finer.max() == len(finer) - 1)


def _disagree(point: _Codes, per: Floats, packets: Floats) -> bool:
    errors = np.nan_to_num(per) * packets
    pooled = (np.bincount(point, errors) / np.maximum(np.bincount(point, packets), 1))[point]
    return bool(
        (np.abs(errors - pooled * packets) > _UNLIKE_SIGMAS * np.sqrt(packets * pooled * (1 - pooled)) + 3).any()
    )


def _blocks(curve: _Codes, places: Floats) -> _Codes:
    """Number the SNR sweeps that follow each other with no label. A new sweep starts where a place is repeated."""
    seen, blocks = dict[int, tuple[int, set[tuple[float, ...]]]](), []
    for own, place in zip(curve.tolist(), map(tuple, places.tolist()), strict=True):
        block, before = seen.setdefault(own, (0, set()))
        if place in before:
            block, before = seen[own] = block + 1, set()
        before.add(place)
        blocks.append(block)
    return np.array(blocks)
