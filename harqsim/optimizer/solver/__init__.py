"""The dynamic programs, and the grids on which they run."""
