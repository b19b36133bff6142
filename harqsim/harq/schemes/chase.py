"""Chase combining: the same symbols again, added before they are demapped, so that the rounds' SNRs add up."""

import functools

from harqsim.harq.scheme import Move, Scheme, summed
from harqsim.harq.sums import ENERGY

SCHEME = Scheme(
    functools.partial(summed, ENERGY), lambda problem, *_: Move.on(problem, ENERGY)._replace(same_symbols=True)
)
