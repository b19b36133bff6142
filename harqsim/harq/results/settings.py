"""All that decides a simulation's numbers, as text that a results file records and compares."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from harqsim.base.errors import flag
from harqsim.base.fingerprint import DIGITS, fingerprint
from harqsim.harq.planning import Study
from harqsim.harq.results.contents import Settings
from harqsim.harq.rows import Planned
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.sources import Subject

_ADD_WORK = ("scheme", "rounds", "mean_snr", "cycles", "slots")
_OF_A_SCHEME = ("epsilon", "xp_rates", "max_age", "levels", "shares", "need_multiples", "code_block_groups")
_LONGEST = 80  # a longer value is recorded by its hash
_GAINS = np.geomspace(1e-4, 1e2, 601)  # at which a fading law is compared


def shared_settings(study: Study) -> Settings:
    """Return the settings that all rows of a file have in common. Options at their default are left out."""
    comparison, settings = study.comparison, Settings()
    for name, subject in comparison.subjects.items():
        owner = f"{name}'s " if len(comparison.subjects) > 1 else "the link's "
        settings |= {owner + key: _text(value) for key, value in _of_subject(subject).items()}
    given = comparison.options.given() | study.run.given() | study.adaptation.given()
    given |= {"seed": comparison.options.seed, "doppler": study.doppler, "fading": _fading(comparison)}
    if isinstance(controller := study.adaptation.link_adaptation, type):
        given["link_adaptation"] = _users_code(controller)
    apart = (*_ADD_WORK, *_OF_A_SCHEME, "policy")
    return _flagged({name: value for name, value in given.items() if name not in apart}) | settings


def scheme_settings(comparison: Comparison, planned: Planned) -> Settings:
    """Return the settings of one scheme, which may differ from those of the other schemes in its file."""
    options, rules = comparison.options, planned.scenario.formats[0].rules
    used = [name for name in _OF_A_SCHEME if name in comparison.schemes[planned.scheme].options]
    settings = _flagged({name: getattr(options, name) for name in used})
    if getattr(options.policy, "scheme", None) == planned.scheme:
        settings["the policy"] = fingerprint(options.policy)
    if rules.scheduler is not None:
        settings["the scheduler"] = _users_code(rules.scheduler)
    is_lone = planned.scenario.clock.is_lone
    timing = "one process for all" if is_lone else "slot by slot (as beside any scheme that shares slots)"
    return settings | {f"the timing of {planned.scheme}": timing}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGITS]


def _of_subject(subject: Subject) -> dict[str, Any]:
    settings = dict(subject.link.settings()) if subject.has_link else {}
    if table := subject.table:
        parts = table.runs, table.later, table.ratios, (table.rate, table.levels, table.conditional, bool(table.faded))
        counts = digest(b"".join(np.array(part, "<f8").tobytes() for part in parts))
        return settings | {"table": f"one of {sum(run.packets for run in table.runs):,} packets (hash {counts})"}
    return settings | {"curves": subject.curves} if subject.curves else settings


def _fading(comparison: Comparison) -> str:
    """Describe the fading distribution by its name, or by a hash of its values if it is from a file or scipy."""
    law, given = comparison.fading, comparison.options.fading
    if law.trace is not None:
        return f"a trace (hash {digest(law.trace.astype('<f4').tobytes())})"
    if given is None or (isinstance(given, str) and not given.strip().lower().startswith("file:")):
        return law.name
    return f"a distribution (hash {digest(np.round(law.cdf(_GAINS), 7).astype('<f8').tobytes())})"


def _users_code(given: object) -> str:
    return f"{(given if isinstance(given, type) else type(given)).__name__} (code {fingerprint(given)})"


def _flagged(options: Mapping[str, Any]) -> Settings:
    return {flag(name): _text(value) for name, value in options.items() if value is not None}


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        text = ",".join(map(_text, value))
    else:
        text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST else f"{text[:20]}… (hash {digest(text.encode(errors='replace'))})"
