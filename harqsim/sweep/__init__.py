"""The Monte-Carlo driver: what to run next, when to stop, and where it runs."""
