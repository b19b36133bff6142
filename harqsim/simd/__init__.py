"""Explicit vector code for numba. Nothing here knows about radio."""
