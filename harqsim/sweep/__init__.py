"""Monte-Carlo measurement of BLER curves: which SNR to measure next, and when to stop.

A table holds the error counts of one link. It has one or more curves, and a point is one SNR of one curve. A chunk is a
fixed number of packets that share one random generator.
"""
