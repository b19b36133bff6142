"""Constellations, the mapper, channels and the demapper."""
