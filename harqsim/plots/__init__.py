"""Figures from tables and results."""
