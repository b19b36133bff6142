"""HARQ played packet by packet."""
