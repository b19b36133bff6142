"""BLER curves as the optimizer sees them: measured, or synthetic."""
