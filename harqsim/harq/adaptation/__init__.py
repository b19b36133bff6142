"""Link adaptation: CQI reports, the outer loop, and the measured MCSs among which it chooses."""
