"""How the transmissions of one packet add up."""
