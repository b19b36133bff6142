"""The tables among which link adaptation chooses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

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
from harqsim.optimizer.sources import Subject, refuse_faded
from harqsim.tables.settings import allocation_of, unlike_settings
from harqsim.tables.table import facts

_REPORTED_BLER = 0.1
_EXAMPLE = "harqsim measure --prbs 25 --mcs 0:28:2 --rounds 4 -o family"


@dataclass(frozen=True)
class Family:
    tables: list[str]  # by rising rate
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
        tables = dict(sorted(comparison.tables.items(), key=lambda item: (item[1].rate, facts(item[1]).mcs)))
        (first, lowest), seen = next(iter(tables.items())), dict[int | None, str]()
        for name, table in tables.items():
            if unlike := unlike_settings(allocation_of(table.link), allocation_of(lowest.link)):
                raise InputError(
                    f"{name} has {'; '.join(unlike)} as {first} has. Link adaptation needs one allocation and one MCS "
                    "table: keep the others in another folder."
                )
            if (twin := seen.setdefault(facts(table).mcs, name)) != name:
                raise InputError(f"{twin} and {name} both have MCS {facts(table).mcs}. Keep one, or merge them.")
        entries = [look_up(facts(table).mcs_table, facts(table).mcs) for table in tables.values()]
        return cls(list(tables), entries, np.array([_required_db(comparison.problems[name].curves) for name in tables]))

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
        cqi = CqiTable.of(self.entries, self.required_snr_db)
        step_db = options.olla_step
        return Adaptation(self.required_snr_db, cqi, options.cqi_period, options.cqi_delay, step_db, controller or None)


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
