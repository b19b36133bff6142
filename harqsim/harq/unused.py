"""Warnings for options that `simulate` accepts, and that change nothing for the schemes and links at hand."""

from collections.abc import Iterable

import numpy as np

from harqsim.base.errors import flag, warn
from harqsim.harq.formats import counts_positions
from harqsim.harq.options import AdaptationOptions, RunOptions
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.sources import Subject

_COMPARED_TRANSMISSIONS = 16


def warn_of_unused(comparison: Comparison, run: RunOptions, adaptation: AdaptationOptions) -> None:
    for subject in comparison.subjects.values():
        if subject.has_link and subject.named_options:
            _warn_of_link_options(subject, comparison, run)
    has_second_round = max(comparison.rounds) > 1 and any(each.retransmits for each in comparison.schemes.values())
    if not has_second_round:
        for name in {"levels", "snr_error", "max_age", "epsilon", "shares", "need_multiples", "code_block_groups"}:
            if name in comparison.options.given():
                warn(f"{flag(name)} changes nothing here: every packet has one transmission. Give more --rounds.")
        for name in {"nack_to_ack", "ack_to_nack"} & run.given().keys():
            if run.no_feedback or not adaptation.link_adaptation:
                warn(f"{flag(name)} changes nothing here: no feedback is acted on.")
    if run.no_feedback and run.processes:
        warn("--processes changes nothing here: with --no-feedback, a process is free at once.")
    if comparison.options.combining and not comparison.problems:
        warn("--combining changes nothing here: real bits are combined, and there are no curves to predict from.")


def changes_versions(subject: Subject) -> bool:
    """Whether --rv-sequence makes the link send other bits than those with which its table was measured."""
    return "rv_sequence" in subject.changes and not all(_is_sent_as_measured(subject))


def changes_known_bits(subject: Subject) -> bool:
    return "known_bits" in subject.changes and subject.link.known_bits != subject.measured_link.known_bits


def _warn_of_link_options(subject: Subject, comparison: Comparison, run: RunOptions) -> None:
    schemes, has_more_slots = comparison.schemes, max(comparison.rounds) > 1 or run.repetitions > 1
    if subject.link.earlier_snr:
        warn("earlier_snr changes nothing here: it is for measure. In simulate, a packet's own transmissions combine.")
    without_redundancy = [
        name
        for name, scheme in schemes.items()
        if not (has_more_slots and scheme.sends_redundancy) and not (run.repetitions > 1 and name == "one-shot")
    ]
    for option in "retransmission_modulation", "scrambling", "rv_sequence":
        if without_redundancy and _is_unusual(subject, option) and _changes_only_retransmissions(subject, option):
            _warn_for(option, without_redundancy, "no packet is sent again with other bits")
    if changes_versions(subject):
        if not _is_sent_as_measured(subject)[0]:
            warn(
                f"--rv-sequence starts elsewhere in the buffer than {subject.name}, so the prediction is of another "
                f"link."
            )
        is_unfaded = subject.table is not None and not subject.table.faded
        by_curves = [name for name, each in schemes.items() if not (is_unfaded and counts_positions(each, comparison))]
        if run.drawn and len(by_curves) < len(schemes):
            warn(
                f"{subject.name} was measured with other versions, so errors drawn for --rv-sequence "
                "can be over 10 % off on a channel that varies over frequency. "
                "Drop --drawn for a figure to quote."
            )
        if run.drawn and by_curves:
            _warn_for("rv_sequence", by_curves, "drawn errors follow the table's own versions. Drop --drawn")
    for option in "rnti", "cell_id":
        if run.drawn and _is_unusual(subject, option):
            _warn_for(option, schemes, "drawn errors send no bits to scramble. Drop --drawn")
    if _is_unusual(subject, "known_bits"):
        if run.drawn or not any(scheme.needs_backtrack_curves for scheme in schemes.values()):
            _warn_for("known_bits", schemes, "only real bits of layered, adaptive, aon and fixed-outage follow it")
        else:
            warn(
                f"The policies of {subject.name} were made for its own --known-bits. Measure a table with the new one."
            )


def _warn_for(option: str, schemes: Iterable[str], reason: str) -> None:
    warn(f"{flag(option)} changes nothing for {', '.join(schemes)} here: {reason}.")


def _is_unusual(subject: Subject, option: str) -> bool:
    """Whether the user named the option, with a value that the link would not have had anyway."""
    if option not in subject.named_options:
        return False
    usual = subject.measured_link if subject.table else subject.link.with_options(**{option: None})
    return usual.settings().get(option) != subject.link.settings().get(option)


def _changes_only_retransmissions(subject: Subject, option: str) -> bool:
    return option != "rv_sequence" or subject.link.settings()[option][0] == 0


def _is_sent_as_measured(subject: Subject) -> list[bool]:
    old, new = subject.measured_link.chain.code, subject.link.chain.code
    numbers = range(_COMPARED_TRANSMISSIONS)
    return [np.array_equal(old.selection(old.blocks[0], n), new.selection(new.blocks[0], n)) for n in numbers]
