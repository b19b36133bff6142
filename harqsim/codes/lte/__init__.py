"""The turbo code of TS 36.212: one module for each clause, and the decoders."""
