"""Incremental redundancy that retransmits only the code block groups that failed (TS 38.214 §5.1.7)."""

from typing import TYPE_CHECKING

from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_USUAL_GROUPS = 8


def _rules(link: "CodedLink", options: SchemeOptions, rounds: int) -> SchemeRules:
    return SchemeRules(link.rate, code_block_groups=options.code_block_groups or _USUAL_GROUPS)


SCHEME = Scheme(
    None, options=("code_block_groups", "rv_sequence"), without_curves=_rules, shares_slots=True, repeats=True
)
