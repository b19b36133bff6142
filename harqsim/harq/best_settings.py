"""Reads and applies `--best-settings`: the target BLERs and PRB shares that an earlier search found."""

import math
from collections.abc import Sequence

from harqsim.base.errors import InputError, decibels, number
from harqsim.base.text import parse_number
from harqsim.harq.scenario import Variant

_LAYOUT = "Write a scheme, a mean SNR, a target BLER or -, and any shares, as in: partial-ir 10 0.7 0.25 0.5 1"


def read_best_settings(text: str) -> dict[tuple[str, float], Variant]:
    """Parse the settings, and return them by scheme and mean SNR. Newlines or semicolons separate the entries."""
    found = {}
    for line in filter(str.strip, str(text).replace(";", "\n").splitlines()):
        scheme, *words = line.split()
        values = [math.nan if (i, word) == (1, "-") else parse_number(word, ".") for i, word in enumerate(words)]
        numbers = [value for value in values if value is not None]
        if len(numbers) < max(len(values), 2):
            raise InputError(f"--best-settings has the line {line.strip()!r}. {_LAYOUT}")
        mean_snr_db, target, *shares = numbers
        if not math.isnan(target):
            number(f"In --best-settings, the target BLER of {scheme}", target, 1e-9, 1 - 1e-9)
        checked = tuple(number(f"In --best-settings, a share of {scheme}", share, 1e-9, 1) for share in shares)
        found[scheme.lower(), decibels("A mean SNR of --best-settings", mean_snr_db)] = Variant(target, checked)
    return found


def with_best_settings(variants: Sequence[Variant], stored: Variant) -> tuple[Variant, ...]:
    """Narrow a search to the stored settings. A setting that is not searched, or not stored, stays as it is."""
    has_targets = len({each.target_bler for each in variants}) > 1 and not math.isnan(stored.target_bler)
    has_shares = len({each.shares for each in variants}) > 1 and bool(stored.shares)
    narrowed = (
        Variant(stored.target_bler if has_targets else each.target_bler, stored.shares if has_shares else each.shares)
        for each in variants
    )
    return tuple(dict.fromkeys(narrowed))
