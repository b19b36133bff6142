"""Variable-length incremental redundancy: the receiver says what a packet lacks, and the retransmission fits that."""

from typing import TYPE_CHECKING

from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.lengths import LengthPolicy, usual_multiples
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_USUAL_LEVELS = 16


def _rules(link: "CodedLink", options: SchemeOptions, rounds: int) -> SchemeRules:
    multiples = tuple(map(float, options.need_multiples or usual_multiples(rounds)))
    return SchemeRules(link.rate, policy=LengthPolicy(rounds, options.levels or _USUAL_LEVELS, multiples))


SCHEME = Scheme(
    None,
    options=("need_multiples", "levels", "snr_error", "rv_sequence"),
    without_curves=_rules,
    shares_slots=True,
    repeats=True,
)
