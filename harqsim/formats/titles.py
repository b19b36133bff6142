"""Recognising a quantity by the title of its column or variable."""

import functools
import re
from collections.abc import Mapping

from harqsim.base.text import key, tidy

_ITEMS = "packet|frame|block|word|codeword|tb|cb"
_LIST = "(s|list|vec|vector|values|range|points|array|set)?"
_RATES = "per|bler|fer|wer|wep"
_KINDS = {
    "esn0": rf"(esn[0o](db)?|si?nr(in)?db|snresn[0o](db)?){_LIST}",
    "ebn0": rf"(snr)?ebn[0o](in)?(db)?{_LIST}",
    "linear": r"(si?nr|esn[0o])lin(ear)?",
    "snr": rf"si?nr{_LIST}",  # says nothing of its unit
    "rho": r"rhos?|backtrackrates?|rateparityset",
    "per": rf"(joint)?({_RATES}){_LIST}|({_ITEMS})?error(rate|ratio|probability)",
    "packets": rf"(?![tc]bs$)(n|num|total)?(({_ITEMS})s|trials)(sent|total|simulated)?|({_ITEMS})count|fra|trials0",
    "errors": rf"(n|num)?(({_ITEMS})?(errors|errs|failures|fails)"
    rf"|(failed|erroneous|bad|error)({_ITEMS})s)|fe|failed|err0",
    "ber": rf"ber{_LIST}|biterror(rate|ratio)",
    "seeds": r"seeds",
    "harqsim": r"harqsim",
}
SNR_KINDS = ("esn0", "ebn0", "linear", "snr")  # in order of preference
VALUE_KINDS = ("per", "packets", "errors")

# The titles of other columns, by the role (see `role_of`) that decides whether they may tell curves apart.
_ROLES = {
    "repeat": r"(random|rng)?seed|(run|trial|rep|repeat|repetition|job|batch|shard|worker|host|node|machine)"
    r"(id|no|nr|number|index|name)?"
    r"|(run|elapsed|wall|cpu|sim|start|end)?time(stamp)?(s|sec|seconds|ms)?|date(time)?|elapsed(s)?|seconds|etrt",
    "result": r"(n|num|total)?bit(s|errors|errs)|be|ser|(sim)?thr(oughput)?\w*|status|(mean|avg|average)\w+"
    r"|harqsimpart\d+|cbbler"
    rf"|({_RATES}|ber|ci)(low|lo|high|hi|lower|upper|std|ci)\w*|ci\w{{0,4}}|(err|trials)[1-9]\d?|sigma|n0|noisevar\w*",
    "setting": r"(mcs|cqi)(index|idx|table|list)?|mod(ulation)?(order)?|qm|(num)?bitspersymbol"
    r"|(target)?(code|coding)?rate(x1024)?|r|k|n"
    r"|(spectral)?efficiency|code|codec|decoder|algorithm|scheme|channel|tbs|cbs|(block|code)(length|size)|(max)?iter(ations|s)?"
    r"|label|name|curve|series|config|case|scenario|table|round|rv|layers|antennas",
}


def kind_of(title: object, named: Mapping[str, str]) -> str | None:
    """Return the kind of quantity under a title. `named` maps a kind to the title that the user gave for it."""
    for kind, wanted in named.items():
        if tidy(title) == tidy(wanted) or key(title) == key(wanted) != "":
            return kind
    found = _usual_kind(str(title)) if isinstance(title, str) else None
    return None if found in named or (found in SNR_KINDS and "snr" in named) else found


@functools.lru_cache(4096)
def _usual_kind(title: str) -> str | None:
    plain = key(title)
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, plain)), None)


def unit_in(title: object) -> str | None:
    """Return the SNR unit that a title states."""
    kind = kind_of(title, {})
    return kind if kind in SNR_KINDS[:-1] else None


def role_of(title: object) -> str | None:
    """Return the role of a column that is not part of a curve.

    It is "repeat" for a seed, run number or time, "result" for another measured value, and "setting" for a usual label.
    """
    if kind_of(title, {}) in (*SNR_KINDS, "ber", "seeds", "harqsim"):
        return "result"
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key(title))), None)


def is_qualified_rate(title: object) -> bool:
    """Tell whether a title names an error rate and also says which curve it belongs to.

    "BLER ldpc", "turbo_FER" and "blerByMcs" do; "per_low" and "bits per symbol" do not.
    """
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", str(title))
    if len(words) < 2 or role_of(title) or {word.lower() for word in words} & {"target", "log", "bit", "user", "delta"}:
        return False
    return any(re.fullmatch(_RATES, word.lower()) for word in (words[0], words[-1]))
