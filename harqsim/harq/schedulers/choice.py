"""Chooses the scheduler for a scheme's rules. To add a family of schemes, write a scheduler and name it here."""

from harqsim.harq.engine.grants import BatchScheduler
from harqsim.harq.schedulers.base import Context, QueueScheduler
from harqsim.harq.schedulers.layered import LayeredScheduler, StackedScheduler
from harqsim.harq.schedulers.shorter import CodeBlockGroupScheduler, PartialScheduler, VariableLengthScheduler
from harqsim.harq.schedulers.user import UserScheduler
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.stack import StackPolicy

_BY_POLICY = {Policy: LayeredScheduler, StackPolicy: StackedScheduler, LengthPolicy: VariableLengthScheduler}


def scheduler_for(context: Context) -> BatchScheduler:
    rules = context.stacks.formats[0].rules
    if rules.scheduler:
        return UserScheduler(context)
    if rules.policy:
        return _BY_POLICY[type(rules.policy)](context)
    if rules.code_block_groups:
        return CodeBlockGroupScheduler(context)
    return PartialScheduler(context) if rules.shares else QueueScheduler(context)
