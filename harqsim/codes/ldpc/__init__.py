"""Any binary LDPC code: its matrix and the files that hold one, its encoder, and its decoders."""
