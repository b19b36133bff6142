"""Incremental redundancy whose retransmissions get a fixed share of the first transmission's PRBs. NR allows this."""

from typing import TYPE_CHECKING

from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_USUAL_SHARES = (0.25, 0.5, 1.0)


def _rules(link: "CodedLink", options: SchemeOptions, rounds: int) -> SchemeRules:
    shares = options.shares or _USUAL_SHARES
    return SchemeRules(link.rate, shares=shares if isinstance(shares, str) else tuple(shares)[: max(rounds - 1, 1)])


SCHEME = Scheme(None, options=("shares", "rv_sequence"), without_curves=_rules, shares_slots=True, repeats=True)
