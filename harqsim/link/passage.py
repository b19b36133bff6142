"""The way of one transmission through a link's channel and receiver."""

from typing import TypeAlias

from harqsim.channels.channel import Course, Slot

Passage: TypeAlias = Slot
PassageProcess: TypeAlias = Course
