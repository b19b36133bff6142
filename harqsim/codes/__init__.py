"""Channel codes. To add one, write a folder with a subclass of `code.Code`, and name it here."""

import pkgutil
from typing import TYPE_CHECKING

from harqsim.base.errors import one_of

if TYPE_CHECKING:
    from harqsim.codes.code import Code

# The first is the default. Each is imported on first use.
CODES = {
    "lte-turbo": "harqsim.codes.lte.code:TurboCode",
    "nr-ldpc": "harqsim.codes.nr.code:LdpcCode",
}


def code_class(name: str | None = None) -> "type[Code]":
    found: type[Code] = pkgutil.resolve_name(CODES[one_of("--code", name or next(iter(CODES)), CODES)])
    return found
