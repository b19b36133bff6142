"""Precoders: the Type I codebook, and the singular vectors of a channel."""
