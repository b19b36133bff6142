"""A link on an OFDM slot: the way through the channel and the receiver."""
