"""HARQ, simulated slot by slot.

A *row* of the results is one scheme, with one limit K on its rounds, at one mean SNR. A *curve* is such rows at all
mean SNRs. A row is estimated from independent *runs*, which are simulated side by side in *batches*. A HARQ *cycle*
lasts from a new packet on a free HARQ process until that process is free again. A *table* holds a link's measured BLER
curves. *Drawn errors* are drawn at random from such curves, in place of decoding real bits.
"""
