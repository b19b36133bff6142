"""The ways to decide whether a packet arrives: by decoding real bits, or by drawing errors from BLER curves."""
