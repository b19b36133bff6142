"""Decides which flat fading is applied in addition to a link's own channel, or to its BLER curves."""

from collections.abc import Collection
from typing import NamedTuple

from harqsim.base.errors import InputError, warn
from harqsim.channels.laws import Distribution, Fading, get_fading
from harqsim.optimizer.sources import Subject
from harqsim.tables.settings import channel_name, fades


class ChosenFading(NamedTuple):
    law: Fading
    reason: str  # a sentence that says how the result fades, and why


def choose_fading(subjects: Collection[Subject], named: str | Distribution | None) -> ChosenFading:
    """Decide which flat fading is added to a link or its curves.

    `named` is the value of `--fading`, which is used if it is given. Otherwise a link that names a channel, even AWGN,
    gets no further fading, and any other link gets Rayleigh fading.

    A link with several antennas or a channel estimator gets none either, as flat fading would treat it as one antenna.
    """
    if named is not None:
        law = get_fading(named)
        if not law.is_constant and any(each.is_moved for each in subjects):
            raise InputError(f"--fading {law.name} and the options of a channel both say how it fades. Drop one.")
        return ChosenFading(law, f"--fading {law.name}, as given.")
    for subject in subjects:
        _warn_of_unknown_channel(subject)
    reasons = {each.name: _reason_for_none(each) for each in subjects}
    decided = [name for name, reason in reasons.items() if reason]
    if not decided:
        reason = "flat Rayleigh, since no channel is named. For none, give --fading none."
        return ChosenFading(get_fading("rayleigh"), reason)
    if len(decided) < len(reasons):
        raise InputError(
            f"{decided[0]} has a channel or fading within its packets, and other curves have none. "
            "Name the --fading for all."
        )
    return ChosenFading(get_fading("none"), reasons[decided[0]])


def _reason_for_none(subject: Subject) -> str:
    """Why no flat fading is added to the subject; empty if it gets Rayleigh fading."""
    if subject.description and subject.description.faded:
        return "that of the link's own channel, so none is added: --fading none."
    if subject.names_channel:
        return "none, since the channel that is named does not fade."
    if subject.names_receiver:
        return "none. Antennas or an estimator with no channel stay on AWGN: name a --channel for fading."
    return ""


def _warn_of_unknown_channel(subject: Subject) -> None:
    table = subject.table
    if table and not subject.has_link and fades(channel := channel_name(table.link, table.labels)) is None:
        warn(
            f"The channel of {subject.name}, {channel}, is taken {'to' if table.faded else 'not to'} fade. If that is "
            "wrong, import it with --faded or --no-faded, or name the --fading to add."
        )
