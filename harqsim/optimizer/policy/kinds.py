"""The kinds of policy that are made, saved and drawn."""

from typing import TypeAlias

from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.stack import StackPolicy

AnyPolicy: TypeAlias = Policy | StackPolicy | LengthPolicy
