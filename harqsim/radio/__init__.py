"""Constellations, the mapper and demapper, the resource grid, DM-RS and precoders."""
