"""The LDPC decoders. Each fast one has a simple reference: `textbook` for floats, and `fixed_point` for 8 bits."""
