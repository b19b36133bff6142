"""The LDPC code of TS 38.212 and TS 38.214, on the standard's graphs or a user's: one module for each clause."""
