"""The *family* among which link adaptation chooses: a table of measured BLER curves for each MCS and MIMO rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, warn
from harqsim.codes.mcs import Mcs, cqi_bler, look_up
from harqsim.harq.adaptation.cqi import CqiTable
from harqsim.harq.adaptation.plan import Adaptation
from harqsim.harq.adaptation.rate_control import RateController
from harqsim.harq.options import AdaptationOptions
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.curves.curves import Curves
from harqsim.optimizer.sources import Subject, refuse_faded, subjects_of
from harqsim.radio.options import AUTO
from harqsim.tables.settings import allocation_of, unlike_settings
from harqsim.tables.table import Table, facts

_REPORTED_BLER = 0.1
_EXAMPLE = "harqsim measure --prbs 25 --mcs 0:28:2 --rounds 4 -o family"
_RANKS_EXAMPLE = "harqsim measure --downlink --prbs 25 --mcs 0:28:2 --mimo-layers 1,2 --rx-antennas 2 -o ranks"
_OF_A_RANK = ("mimo_layers", "symbols", "dmrs_cdm_groups")


@dataclass(frozen=True)
class Family:
    tables: list[str]  # by falling rank, and then by rising rate
    layers: list[int]
    entries: list[Mcs]
    required_snr_db: Floats

    @classmethod
    def of(cls, comparison: Comparison) -> Self:
        for name in comparison.subjects:
            table = comparison.tables.get(name)
            if table is None or not facts(table).is_own or facts(table).mcs is None:
                raise InputError(
                    f"--link-adaptation chooses among the MCSs of one table, and {name} has no MCS of a link that "
                    f"harqsim measured. Make a folder of them: {_EXAMPLE}"
                )
            refuse_faded(name, table, "--link-adaptation")
        tables = dict(sorted(comparison.tables.items(), key=lambda item: _order(item[1])))
        firsts, seen = dict[int, str](), dict[tuple[int, int | None], str]()
        for name, table in tables.items():
            first = firsts.setdefault(facts(table).mimo_layers, name)
            if unlike := unlike_settings(allocation_of(table.link), allocation_of(tables[first].link)):
                raise InputError(
                    f"{name} has {'; '.join(unlike)} as {first} has. Link adaptation needs one allocation and one MCS "
                    "table: keep the others in another folder."
                )
            if (twin := seen.setdefault((facts(table).mimo_layers, facts(table).mcs), name)) != name:
                raise InputError(f"{twin} and {name} both have MCS {facts(table).mcs}. Keep one, or merge them.")
        _check_ranks([comparison.subjects[name] for name in firsts.values()])
        layers = [facts(table).mimo_layers for table in tables.values()]
        entries = [look_up(facts(table).mcs_table, facts(table).mcs) for table in tables.values()]
        return cls(
            list(tables), layers, entries, np.array([_required_db(comparison.problems[name].curves) for name in tables])
        )

    def adaptation(self, options: AdaptationOptions) -> Adaptation:
        controller = None if options.link_adaptation is True else options.link_adaptation
        if controller and not issubclass(controller, RateController):
            raise InputError(f"link_adaptation is {controller.__name__}; it must be True or a RateController subclass.")
        table = self.entries[0].table
        if cqi_bler(table) != _REPORTED_BLER:
            warn(
                f"The CQI of {table} is defined at a BLER of {cqi_bler(table):g}, and is reported here at "
                f"{_REPORTED_BLER}, as for the other tables. For a lower BLER, give --target-bler."
            )
        cqi = {}
        for layers in dict.fromkeys(self.layers):
            own = [index for index, each in enumerate(self.layers) if each == layers]
            cqi[layers] = CqiTable.of([self.entries[index] for index in own], self.required_snr_db[own])
        return Adaptation(self.required_snr_db, cqi, options.olla_step, controller or None)


def subjects_to_adapt(source: Any, changes: Mapping[str, Any]) -> dict[str, Subject]:
    """Return the tables of `source`, with the link options `changes` applied.

    If the tables have several MIMO ranks, --mimo-layers in `changes` selects one rank, or all of them with auto.
    """
    tables = {name: each.table for name, each in subjects_of(source).items() if each.table and each.has_link}
    ranks, wanted = sorted({facts(table).mimo_layers for table in tables.values()}), changes.get("mimo_layers")
    if len(ranks) < 2:
        if wanted == AUTO:
            raise InputError(f"--mimo-layers auto needs tables of two ranks or more. Make a folder: {_RANKS_EXAMPLE}")
        return subjects_of(source, changes)
    if wanted in ranks:
        return subjects_of({name: each for name, each in tables.items() if facts(each).mimo_layers == wanted}, changes)
    if wanted != AUTO:
        raise InputError(
            f"The tables have {', '.join(map(str, ranks))} layers. Give --mimo-layers one of those numbers, or auto."
        )
    if not all(table.link.get("downlink") for table in tables.values()):
        raise InputError(f"--mimo-layers auto is for the downlink, and needs tables of that: {_RANKS_EXAMPLE}")
    usual = {"precoder": "pmi"} | ({} if "tx_array" in changes else {"tx_antennas": ranks[-1]})
    return subjects_of(tables, usual | {name: value for name, value in changes.items() if name != "mimo_layers"})


def _order(table: Table) -> tuple[int, float, int | None]:
    return -facts(table).mimo_layers, table.rate, facts(table).mcs


def _check_ranks(subjects: Sequence[Subject]) -> None:
    """Refuse tables of different ranks that also differ in their resource allocation, MCS table or antennas."""
    if len(subjects) == 1:
        return
    shared = [allocation_of(each.link.settings()) | dict.fromkeys(_OF_A_RANK) for each in subjects]
    for subject, own in zip(subjects, shared, strict=True):
        if unlike := unlike_settings(own, shared[0]):
            raise InputError(
                f"{subject.name} has {'; '.join(unlike)} as {subjects[0].name} has. All ranks need one slot, one MCS "
                "table and the same antennas. Name the antennas beside the tables, or measure them alike."
            )


def without_undecodable(subjects: Mapping[str, Subject]) -> dict[str, Subject]:
    """Leave out the tables of MCSs that cannot be decoded at any SNR, such as LTE's highest on our subframe."""
    kept = {}
    for name, subject in subjects.items():
        never_decodes = (
            subject.has_link
            and subject.table
            and not any(run.errors < run.packets for run in subject.table.runs if not run.rho)
        )
        if never_decodes and len(subjects) > 1 and (reason := subject.link.why_undecodable()):
            warn(f"Link adaptation leaves out {name}. {reason}")
        else:
            kept[name] = subject
    return kept or dict(subjects)


def _required_db(curves: Curves) -> float:
    knots = curves.knots()
    snr_db = np.arange(knots[0], knots[-1] + 0.01, 0.002)
    return float(snr_db[np.argmax(np.append(curves.plain(snr_db[:-1]), 0) <= _REPORTED_BLER)])
