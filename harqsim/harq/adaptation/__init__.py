"""Link adaptation: CQI reports, the outer loop, and the tables among which it chooses."""
