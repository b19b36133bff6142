"""Merging tables and reading results off them. The tables may be given as objects, paths or BLER frames."""
