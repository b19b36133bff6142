"""The one path from a message to a decision. It names no code."""
