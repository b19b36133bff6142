"""The LDPC decoders. Each fast one has a plain twin: `textbook` for the floats, and `fixed_point` for 8 bits."""
