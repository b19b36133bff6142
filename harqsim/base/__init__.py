"""What every package may use: errors, option declarations, limits, and the reading of users' text and files."""
