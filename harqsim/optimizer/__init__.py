"""The optimizer, which predicts the throughput of HARQ schemes from BLER curves and designs their feedback.

The modules of this package share these terms:

- A *table* holds the measured BLER curves of one link. R is the link's message bits per symbol.
- A *round* is one transmission and its feedback. A *cycle* runs from a new packet until no failed packet is waiting,
  or until HARQ gives up.
- In a *layered* scheme, a failed packet is stored, and the next packet carries ρ bits per symbol of it. That next
  packet is a new *layer*, which has nothing to do with MIMO layers.
- A *backtrack* is a new attempt to decode the stored packet, once those bits are known. ρ is the *backtrack rate*, and
  Pb is the chance that the backtrack fails.
- The *plain curve* is the BLER of one transmission with no bits known. A *backtrack curve* is the BLER at some ρ > 0.
- The *backlog* J is the bits per symbol that the stored packets are expected to deliver.
- A *fading law* is the distribution of the SNR around its mean.
"""
