"""The optimizer's figures for a scheme that has no closed form: errors drawn from its curves, on independent fading."""

from harqsim.channels.in_time import FadingInTime
from harqsim.harq.engine.feedback import Impairments
from harqsim.harq.engine.stack import TransportFormat
from harqsim.harq.scenario import Extent, Scenario, simulate_chunks
from harqsim.optimizer.schemes.scheme import Performance, SchemeRules
from harqsim.optimizer.solver.problem import Problem

_CYCLES, _MOST_CYCLES = 2**16, 2**22
_LOSSES_UNDER_THE_CAP = 50


def drawn_performance(problem: Problem, move: SchemeRules, mean_snr_db: float, rounds: int) -> Performance:
    """Every mean SNR has the same random numbers, so that results are nearly smooth in it."""
    cycles = min(max(_CYCLES, round(_LOSSES_UNDER_THE_CAP / (problem.options.max_loss or 1))), _MOST_CYCLES)
    scenario = Scenario(
        (TransportFormat(move),),
        rounds,
        mean_snr_db,
        FadingInTime(problem.fading.at(mean_snr_db)),
        Extent(cycles),
        seed=(problem.options.seed,),
        errors=Impairments(problem.options.snr_error or 0),
    )
    (tally,), _ = simulate_chunks(scenario, 0, scenario.chunks)
    return Performance(
        tally.ratio("delivered", "slots"),
        tally.ratio("slots", "cycles"),
        tally.ratio("empty_cycles", "cycles"),
        tally.ratio("lost", "taken"),
        move.combining if rounds > 1 else None,
        approximation=f"drawn errors in {cycles:,} cycles",
    )
