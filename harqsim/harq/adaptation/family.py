"""The tables among which link adaptation chooses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, warn
from harqsim.codes.mcs import Mcs, look_up
from harqsim.harq.adaptation.cqi import CqiTable
from harqsim.harq.adaptation.rate_control import RateController
from harqsim.harq.options import AdaptationOptions
from harqsim.harq.scenario import Adaptation
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.curves.curves import Curves
from harqsim.optimizer.sources import refuse_faded
from harqsim.tables.settings import allocation_of, unlike_settings
from harqsim.tables.table import facts

_REPORTED_BLER = 0.1
_SEARCHED_TARGETS = (0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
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
        is_held = not controller and options.olla_step > 0
        if not is_held and "target_bler" in options.given():
            warn("--target-bler changes nothing here: there is no outer loop to hold it.")
        target = options.target_bler if is_held else _REPORTED_BLER
        return Adaptation(
            self.required_snr_db,
            CqiTable.of(self.entries, self.required_snr_db),
            options.cqi_period,
            options.cqi_delay,
            options.olla_step,
            _SEARCHED_TARGETS if isinstance(target, str) else (target,),
            controller or None,
        )


def _required_db(curves: Curves) -> float:
    knots = curves.knots()
    snr_db = np.arange(knots[0], knots[-1] + 0.01, 0.002)
    return float(snr_db[np.argmax(np.append(curves.plain(snr_db[:-1]), 0) <= _REPORTED_BLER)])
