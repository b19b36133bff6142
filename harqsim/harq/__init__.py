"""HARQ, simulated slot by slot."""
