"""The clustered delay lines of TR 38.901 §7.7.1, and the antenna panels at their ends."""
