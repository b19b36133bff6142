"""Models of soft combining: how the transmissions of one packet add up."""
