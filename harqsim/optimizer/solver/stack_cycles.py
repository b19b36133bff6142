"""Predicts the stacked scheme, which has no closed form, by Monte Carlo with errors drawn from BLER curves.

Failed packets wait on a *stack*, and each new packet carries parity of the one beneath it. A *backtrack* decodes a
waiting packet again with that parity known. A *cycle* runs from a first packet until the stack is empty.

Every transmission fades independently. `tests/harq` checks that the simulation engine, which also models time and
channels, agrees with this model.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.base.errors import MAX_SNR_DB
from harqsim.execution.seeds import generator
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.backtracking import Backtracking
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.solver.problem import Problem

_LEAST_CYCLES, _MOST_CYCLES = 2**16, 2**22
_LOSSES_UNDER_THE_CAP = 50
_CYCLES_AT_ONCE = 16_384
_FADING, _ERRORS, _SNR_ERRORS = 0, 2, 3  # the separate streams of random numbers


class CycleSums(NamedTuple):
    """Sums over cycles. Bits are counted per symbol of one transmission."""

    cycles: float
    empty_cycles: float  # the cycles that delivered nothing
    rounds: float
    delivered: float
    lost: float


def draw_cycles(
    problem: Problem,
    policy: StackPolicy,
    combining: Combining,
    backtracking: Backtracking,
    mean_snr_db: float,
    rounds: int,
) -> CycleSums:
    """Simulate cycles and sum their results. A smaller `--max-loss` gets more cycles, so that it can be checked.

    Every mean SNR uses the same random numbers.
    """
    options, law = problem.options, problem.fading.at(mean_snr_db)
    cycles = min(max(_LEAST_CYCLES, round(_LOSSES_UNDER_THE_CAP / (options.max_loss or 1))), _MOST_CYCLES)
    at_once = _CYCLES_AT_ONCE // max(1, rounds // 16)
    sums = np.zeros(len(CycleSums._fields))
    for chunk, first in enumerate(range(0, cycles, at_once)):
        fading, errors, snr_errors = (generator(options.seed, chunk, use) for use in (_FADING, _ERRORS, _SNR_ERRORS))
        stacks = _Stacks(min(at_once, cycles - first), policy, combining, backtracking)
        going, age = np.arange(stacks.count), 0
        while len(going):
            gains = law.sample(fading, at_once)[going]
            snr_db = np.clip(mean_snr_db + 10 * np.log10(gains + 1e-300), -MAX_SNR_DB, MAX_SNR_DB)
            stacks.start_packets(going, age, errors)
            decoded = stacks.send(going, snr_db)
            stacks.deliver(going[decoded])
            seen_db = snr_db[~decoded]
            if options.snr_error:
                seen_db += snr_errors.normal(0, options.snr_error, len(seen_db))
            stacks.note_failures(going[~decoded], seen_db, rounds)
            going, age = going[stacks.depth[going] > 0], age + 1
        sums += stacks.sums()
    return CycleSums(*sums.tolist())


class _Stacks:
    """The stacks of `count` cycles that run side by side.

    The arrays hold the packet at depth d of cycle c, counted from 0 at the bottom, at the index d·count + c.
    """

    def __init__(self, count: int, policy: StackPolicy, combining: Combining, backtracking: Backtracking) -> None:
        self.count, self._policy, self._combining, self._backtracking = count, policy, combining, backtracking
        self.depth = np.zeros(count, np.intp)
        self._delivered, self._lost, self._rounds = np.zeros(count), 0.0, 0
        packets = count * policy.max_age
        self._sent = np.zeros(packets, np.intp)
        self._carried = np.zeros(packets)  # ρ, the parity that a packet carries of the packet beneath
        self._helped = np.zeros(packets)  # the parity that decoded packets have brought it
        self._error_draws = np.zeros(packets)  # a packet fails while its BLER is above this
        self._snr_db = np.zeros(packets)  # the effective SNR of each packet's transmissions
        self._bler = np.zeros(packets)  # each packet's BLER without any carried parity
        self._information = np.zeros(packets)  # each packet's information, as the receiver judges it

    def sums(self) -> CycleSums:
        empty = np.count_nonzero(self._delivered == 0)
        return CycleSums(self.count, float(empty), self._rounds, float(self._delivered.sum()), self._lost)

    def start_packets(self, cycles: Numbers, age: int, rng: np.random.Generator) -> None:
        """Push a new packet on the stack of each of the `cycles`, which have run for `age` rounds.

        A cycle gets none, and so retransmits, if the receiver asks for that, if the parity asked for does not fit into
        a new packet, or if `age` has reached the policy's `max_age`.
        """
        policy, rho = self._policy, np.zeros(len(cycles))
        if age >= policy.max_age:
            return
        if age:
            top = self._top(cycles)
            index = policy.index(self._information[top], self._sent[top], self._helped[top])
            rho = np.array([*policy.rhos, np.inf])[index]
        fits = rho <= policy.share * policy.rate
        self.depth[cycles[fits]] += 1
        packets = self._top(cycles[fits])
        self._sent[packets] = self._helped[packets] = self._information[packets] = 0
        self._carried[packets] = rho[fits]
        self._error_draws[packets] = rng.random(len(packets))

    def send(self, cycles: Numbers, snr_db: Floats) -> Flags:
        packets = self._top(cycles)
        self._rounds += len(packets)
        self._sent[packets] += 1
        for sent, places in self._by_transmissions(packets):
            own, combined_db = packets[places], snr_db[places]
            if sent > 1:
                combined_db = self._combining.sum.add(sent - 1, self._snr_db[own], combined_db)
            self._snr_db[own] = combined_db
            self._bler[own] = self._combining.per(sent, combined_db)
        return self._decode(packets)

    def deliver(self, cycles: Numbers) -> None:
        """Deliver the decoded top packet of each of the `cycles`, and those beneath while their backtracks succeed."""
        while len(cycles):
            carriers = self._top(cycles)
            self._delivered[cycles] += self._policy.rate - self._carried[carriers]
            self.depth[cycles] -= 1
            carriers, cycles = carriers[carriers >= self.count], cycles[carriers >= self.count]
            self._helped[carriers - self.count] += self._carried[carriers]
            cycles = cycles[self._decode(carriers - self.count)]

    def note_failures(self, cycles: Numbers, seen_db: Floats, rounds: int) -> None:
        packets = self._top(cycles)
        self._information[packets] += self._policy.information(seen_db, self._sent[packets])
        is_last = self._sent[packets] == rounds
        self._lost += float((self._policy.rate - self._carried[packets[is_last]]).sum())
        self.depth[cycles[is_last]] -= 1

    def _decode(self, packets: Numbers) -> Flags:
        bler, draws = self._bler[packets], self._error_draws[packets]
        tried = np.flatnonzero((self._helped[packets] > 0) & (draws < bler))
        for sent, places in self._by_transmissions(packets[tried]):
            own = packets[tried[places]]
            alone_db = self._combining.one_round_snr(sent, self._snr_db[own])
            bler[tried[places]] *= self._backtracking.outage(alone_db, self._helped[own])
        return draws >= bler

    def _top(self, cycles: Numbers) -> Numbers:
        return (self.depth[cycles] - 1) * self.count + cycles

    def _by_transmissions(self, packets: Numbers) -> list[tuple[int, Numbers]]:
        sent = self._sent[packets]
        return [(n, np.flatnonzero(sent == n)) for n in np.flatnonzero(np.bincount(sent)).tolist()]
