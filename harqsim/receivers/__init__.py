"""Channel estimators and equalizers: from a received grid to what the demapper needs.

Arrays of the type `Rows` hold one slot in each SIMD lane, on their last axis. Their first axis counts *groups* of LANES
slots, and an axis of length 2 before the lanes holds the real and the imaginary part.
"""
