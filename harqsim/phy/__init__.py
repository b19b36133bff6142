"""Bits to bits: the clauses of TS 36.212, the modem, the channel, the decoders and the link."""
