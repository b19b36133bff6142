"""The LDPC code of TS 38.212 and TS 38.214: one module for each clause, and the decoders."""
