"""Incremental redundancy, as the paper approximates it: the rounds' log2(1 + snr) add up."""

from harqsim.harq.combining import INFORMATION
from harqsim.harq.scheme import combining

SCHEME = combining(INFORMATION)
