"""The figures and claims of Jabi et al., "How to Boost the Throughput of HARQ with Off-the-Shelf Codes"."""
