"""Incremental redundancy, as the paper approximates it: the rounds' log2(1 + snr) add up."""

import functools

from harqsim.harq.scheme import Move, Scheme, summed
from harqsim.harq.sums import INFORMATION

SCHEME = Scheme(functools.partial(summed, INFORMATION), lambda problem, *_: Move.on(problem), options=("rv_sequence",))
