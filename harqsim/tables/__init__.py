"""The PER table, its statistics, and its own file."""
