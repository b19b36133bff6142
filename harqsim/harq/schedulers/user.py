"""Runs a user's `Scheduler`, one run at a time, and checks its grants."""

import copy
import operator
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from harqsim.base.arrays import Flags, Numbers
from harqsim.base.errors import InputError
from harqsim.harq.engine.grants import NEXT_VERSION, RETRANSMISSION, Grants, Turn
from harqsim.harq.schedulers.base import BaseScheduler, Context, OutOfProcesses
from harqsim.harq.schedulers.information import PacketInformation
from harqsim.harq.schedulers.interface import Grant, Scheduler, SlotState, WaitingPacket


class UserScheduler(BaseScheduler):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        given, stacks = self._rules.scheduler, self._stacks
        self._schedulers: list[Scheduler] = [
            given() if isinstance(given, type) else copy.deepcopy(given) for _ in range(stacks.runs)
        ]
        self._information = PacketInformation(context)
        self._mcs = [each.mcs for each in stacks.formats]
        # Each run's NACKed packets, by process.
        self._failed: list[dict[int, WaitingPacket]] = [{} for _ in range(stacks.runs)]

    def grants(self, turn: Turn) -> Grants:
        stacks, control = self._stacks, self._context.rate_control
        formats = control.formats(turn.slot).tolist()
        assert control.reports
        reported, may_start = control.reports.latest_db.tolist(), turn.may_start.tolist()
        waiting: list[list[WaitingPacket]] = [[] for _ in range(stacks.runs)]
        for run, process in zip(*(each.tolist() for each in np.nonzero(turn.is_waiting)), strict=True):
            waiting[run].append(self._failed[run][process])
        rows: list[tuple[int, int, int, int, int]] = []
        chosen_blocks = {}
        for run in np.flatnonzero(turn.may_start | (turn.is_open & turn.is_waiting.any(axis=1))).tolist():
            waiting[run].sort(key=operator.attrgetter("first_slot"))
            slot = SlotState(turn.slot, stacks.prbs, tuple(waiting[run]), reported[run], self._mcs[formats[run]])
            free = None
            for grant in _checked(self._schedulers[run], slot, self._mcs):
                if grant.packet is None:
                    free = turn.is_free[run].nonzero()[0].tolist() if free is None else free
                    if may_start[run] and not free and not self._context.limits_processes:
                        raise OutOfProcesses
                    if not (may_start[run] and free):
                        continue
                    process, index = free.pop(0), formats[run] if grant.mcs is None else self._mcs.index(grant.mcs)
                else:
                    process, index = grant.packet.process, RETRANSMISSION
                if grant.code_blocks is not None:
                    chosen_blocks[len(rows)] = list(grant.code_blocks)
                version = NEXT_VERSION if grant.rv is None else grant.rv
                rows.append((run * stacks.per_run + process, grant.first_prb, grant.prbs, index, version))
        processes, first_prbs, prbs, indices, versions = np.array(rows, np.intp).reshape(-1, 5).T.copy()
        code_blocks = np.ones((len(rows), stacks.failing.shape[1]), np.bool_)
        for row, blocks in chosen_blocks.items():
            code_blocks[row] = False
            code_blocks[row, blocks] = True
        return Grants(processes, np.full(len(rows), turn.slot), first_prbs, prbs, indices, None, versions, code_blocks)

    def observe(self, grants: Grants, decoded: Flags) -> None:
        needed = grants.of(np.flatnonzero(~self._stacks.is_delivered[grants.processes]))
        self._information.add(needed, self._judged_db(needed, as_sent=True))

    def ask(self, processes: Numbers) -> None:
        stacks = self._stacks
        is_failing = stacks.failing[processes] | stacks.is_delivered[processes, None]  # misread ACK: resend all
        columns = (
            processes,
            self._information.packet_bits(processes).astype(np.intp),
            stacks.format[processes],
            stacks.born[processes],
            stacks.first_prbs[processes],
            stacks.sent[processes],
            stacks.code_blocks[processes],
            is_failing,
            self._information.gathered_bits(processes),
        )
        for process, bits, index, born, prbs, sent, blocks, flags, gathered in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            run, own = divmod(process, stacks.per_run)
            failed = tuple(b for b in range(blocks) if flags[b])
            self._failed[run][own] = WaitingPacket(
                own, bits, self._mcs[index], born, prbs, sent, blocks, failed, gathered
            )


def _checked(scheduler: Scheduler, slot: SlotState, known_mcs: list[int | None]) -> list[Grant]:
    """Ask the scheduler for its grants, and refuse any that cannot be carried out."""

    def refuse(what: Any, rule: str) -> NoReturn:
        raise InputError(f"In slot {slot.number}, {type(scheduler).__name__}.schedule returned {what!r}. {rule}")

    returned = scheduler.schedule(slot)
    if isinstance(returned, Grant) or not isinstance(returned, Iterable):
        refuse(returned, "It must return a list of harqsim.Grant, which may be empty.")
    grants, taken, served = list(returned), 0, set[int]()
    for grant in grants:
        if not isinstance(grant, Grant):
            refuse(grant, "Each item must be a harqsim.Grant.")
        packet, first, prbs = grant[:3]
        if not (_is_whole(first) and _is_whole(prbs) and first >= 0 and prbs >= 1):
            refuse(grant, "first_prb must be a whole number from 0, and prbs one from 1. Round them.")
        if first + prbs > slot.prbs:
            refuse(
                grant, f"It passes the slot's end: the PRBs are 0 to {slot.prbs - 1}. Give it fewer, or let it wait."
            )
        own = ((1 << int(prbs)) - 1) << int(first)
        if own & taken:
            refuse(grant, f"It overlaps another grant at PRB {(own & taken).bit_length() - 1}. Move one of them.")
        taken |= own
        if packet is not None and (packet not in slot.waiting or packet.process in served):
            refuse(grant, "Its packet is not waiting, or has a grant already. Name each of slot.waiting at most once.")
        if rule := _broken_rule(grant, known_mcs):
            refuse(grant, rule)
        if packet is not None:
            served.add(packet.process)
    return grants


def _broken_rule(grant: Grant, known_mcs: list[int | None]) -> str:
    """Check the optional fields of a grant."""
    if grant.rv is not None and not (_is_whole(grant.rv) and 0 <= grant.rv <= 3):
        return "rv must be 0, 1, 2 or 3, or None for the link's next version."
    if grant.mcs is not None and grant.mcs not in (known_mcs if grant.packet is None else [grant.packet.mcs]):
        return (
            f"A retransmission keeps its MCS, and a new packet takes one of {known_mcs}. Leave mcs out, or add tables."
        )
    if grant.code_blocks is None:
        return ""
    if grant.packet is None:
        return "A new packet sends all of its code blocks. Leave code_blocks out."
    blocks = list(grant.code_blocks) if hasattr(grant.code_blocks, "__len__") else []
    if not blocks or not all(_is_whole(b) and 0 <= b < grant.packet.code_blocks for b in blocks):
        return f"code_blocks must list one or more numbers from 0 to {grant.packet.code_blocks - 1}."
    return ""


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
