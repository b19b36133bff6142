"""What a receiver stores, to choose its feedback."""
