"""Packets that take any part of a slot: their sizes, their SINRs, and their way through the link one at a time."""
