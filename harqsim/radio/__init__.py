"""Constellations, the mapper and demapper, the resource grid, DM-RS and precoders.

Arrays of the type `Rows` hold one packet or slot in each SIMD lane, on their last axis. Their first axis counts
*groups* of LANES packets, and an axis of length 2 before the lanes holds the real and the imaginary part.
"""
