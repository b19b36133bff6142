"""The schemes. To add one, write a module with a `SCHEME`, and name it here."""

from importlib import import_module

from harqsim.optimizer.schemes.scheme import Scheme

_NAMES = [
    "layered",
    "adaptive",
    "aon",
    "fixed-outage",
    "one-shot",
    "ir",
    "chase",
    "xp",
    "stacked",
    "partial-ir",
    "vl-ir",
    "cbg",
]

SCHEMES: dict[str, Scheme] = {name: import_module(f"{__name__}.{name.replace('-', '_')}").SCHEME for name in _NAMES}
