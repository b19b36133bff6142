"""The settings of link adaptation, and the rate control that they make for a batch of runs."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.harq.adaptation.cqi import CqiTable, Reports
from harqsim.harq.adaptation.rate_control import (
    AdaptiveRateControl,
    MakeController,
    OuterLoop,
    RankControl,
    RateControl,
)
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.stack import TransportFormat

# The outer loop counts as settled once full steps could have moved its offset by `_SETTLING_DB`, and the smaller of its
# ACK and NACK steps by `_SLOW_SETTLING_DB`.
_SETTLING_DB, _SLOW_SETTLING_DB = 120, 12
_MOST_SETTLING_SLOTS, _MOST_IN_A_SEARCH = 50_000, 600


class Adaptation(NamedTuple):
    required_snr_db: Floats  # the SNR at which each transport format has a BLER of 0.1
    cqi: Mapping[int, CqiTable]  # by the number of layers, in the order of the formats
    step_db: float
    controller: MakeController | None = None  # a user's rate controller, in place of the outer loop

    @property
    def holds_target(self) -> bool:
        return bool(self.step_db) and not self.controller

    def settling_slots(self, targets: Sequence[float], round_trip: int) -> int:
        """Return the slots that the outer loop needs to settle. More are needed as a target BLER nears 0 or 1."""
        if not self.step_db:
            return 0
        slowest = min(min(target, 1 - target) for target in targets) if self.holds_target else 0.1
        slots = math.ceil(max(_SETTLING_DB, _SLOW_SETTLING_DB / slowest) / self.step_db)
        return min(slots, _MOST_SETTLING_SLOTS if len(targets) == 1 else _MOST_IN_A_SEARCH) + round_trip


def rate_control(
    plan: Adaptation | None,
    formats: Sequence[TransportFormat],
    channel: ChannelState,
    targets: Floats,
    timing: tuple[int, int],
    *,
    learns: bool,
) -> RateControl:
    """Make the object that chooses each new packet's MCS, for runs with the target BLERs `targets`.

    `plan` is None for a fixed MCS, and SNR reports are then not rounded to a CQI. `timing` is the period and delay of
    the reports, in slots. `learns` says whether ACKs and NACKs are fed back.
    """
    runs = len(targets)
    if plan is None:
        if not formats[0].rules.reads_reports:
            return RateControl(runs, None)

        def report(channel: ChannelState, lanes: Numbers) -> Floats:
            return channel.wideband_db(lanes, formats[0].real_link.chain.modulation, formats[0])

        return RateControl(runs, Reports(report, channel, runs, *timing))
    controls, rates, learns = [], [], learns and bool(plan.controller or plan.step_db)
    for layers, cqi in plan.cqi.items():
        own = [index for index, each in enumerate(formats) if each.layers == layers]
        if plan.controller:
            controller = plan.controller(plan.required_snr_db[own], runs)
        else:
            controller = OuterLoop(plan.required_snr_db[own], runs, targets, plan.step_db)
        reports = Reports(functools.partial(cqi.report, formats[own[0]]), channel, runs, *timing)
        controls.append(AdaptiveRateControl(runs, reports, controller, learns=learns))
        rates.append(np.array([formats[index].rules.rate for index in own]))
    return controls[0] if len(controls) == 1 else RankControl(runs, controls, rates)
