"""The BLER table, its statistics, and its own file."""
