"""Finding a curve's R, in message bits per symbol, from its labels, and checking the spacing of backtrack rates ρ."""

import re
from collections.abc import Mapping

from harqsim.base.errors import InputError
from harqsim.base.limits import MAX_LEVELS
from harqsim.base.text import key, parse_number
from harqsim.codes.mcs import look_up

DOUBTFUL_RATE = "its rate, taken as bits per symbol"


def rate_from(labels: Mapping[str, str], mcs_table: str | None) -> tuple[float | None, str]:
    """Return R and where it came from or, if the labels do not fix it, None and a hint on how to give it."""
    found = {key(name): text for name, text in labels.items()}

    def first(pattern: str) -> str | None:
        return next((text for name, text in found.items() if re.fullmatch(pattern, name) and text), None)

    index, table = _number(first(r"(mcs|cqi)(index|idx|list)?")), mcs_table or first("mcstable")
    if mcs_table and index is None:
        raise InputError("--mcs-table is for a file with a label mcs or cqi, and this has none. Pass --rate instead.")
    if index is not None and table and (mcs_table or re.fullmatch(r"nr-(cqi-[1-4]|tp-[12]|[1-4])|lte-cqi", table)):
        entry = look_up(table, int(index) if index.is_integer() else None)
        if entry.is_lte:
            raise InputError("The rate of an LTE MCS depends on its PRBs. Pass --rate in place of --mcs-table.")
        return entry.bits_per_symbol * entry.code_rate, f"its MCS in {entry.table}"
    if (efficiency := _number(first("(spectral)?efficiency"))) is not None:
        return efficiency, "its spectral efficiency"
    bits = _number(first("qm|(num)?bitspersymbol")) or _bits_of(first("mod(ulation)?(order)?"))
    bare, k, n = (_number(first(pattern)) for pattern in ("rate|r", "k", "n"))
    code_rate = _number(first("(target)?(code|coding)rate")) or (_number(first(r"\w*ratex1024")) or 0) / 1024
    if bare is not None and bare > 1 and not (bits and bare > bits) and bare < 20:  # no code rate is above 1
        return bare, "its rate"
    code_rate = code_rate or bare or (k / n if k and n else 0)
    if bits and 0 < code_rate <= 1:
        return bits * code_rate, "its modulation and code rate"
    if bare and bare <= 1 and index is None and not first(r"qm|(num)?bitspersymbol|mod(ulation)?(order)?"):
        return bare, DOUBTFUL_RATE
    if bare is not None:
        return None, f"has the rate {bare:g}, which may be a code rate. Pass --rate, in message bits per symbol"
    other_way = "" if index is None else ", or --mcs-table"
    return None, f"does not say its rate. Pass --rate, in message bits per symbol{other_way}"


def regular_levels(rhos: list[float], rate: float) -> int:
    """Return the number T of `rhos` if they are 0, R/T, 2R/T, … within rounding, and otherwise 0. R is `rate`."""
    step = rate / len(rhos)
    regular = all(abs(rho - i * step) <= min(0.006 + 0.01 * step, 0.2 * step) for i, rho in enumerate(rhos))
    return len(rhos) if regular and len(rhos) <= MAX_LEVELS else 0


def _number(text: str | None) -> float | None:
    top, slash, bottom = (text or "").partition("/")
    numerator, denominator = parse_number(top, "."), parse_number(bottom, ".") if slash else 1
    return numerator / denominator if numerator is not None and denominator else None


def _bits_of(modulation: str | None) -> int | None:
    """Return a modulation's bits per symbol, or None. A bare 2, 4 or 8 gives None: it could count bits or points."""
    name = key(modulation).replace("bpsk", "2psk").replace("qpsk", "4psk")
    found = re.fullmatch(r"(?:qam|psk)(\d{1,4})|(\d{1,4})(?:qam|a?psk)|(16|32|64|256|1024)", name)
    points = int(next(filter(None, found.groups()))) if found else 0
    return points.bit_length() - 1 if points > 1 and points.bit_count() == 1 else None
