"""Feedback policies: the tables that a receiver stores to choose its feedback, and their files."""
