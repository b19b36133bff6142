"""Curves, fading laws, schemes, the dynamic program and policies. Nothing here knows of turbo codes."""
