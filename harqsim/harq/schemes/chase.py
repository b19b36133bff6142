"""Chase combining: the rounds' SNRs add up."""

from harqsim.harq.combining import ENERGY
from harqsim.harq.scheme import combining

SCHEME = combining(ENERGY)
