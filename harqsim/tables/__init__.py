"""The PER table, its statistics, its HDF5 file, and other tools' formats."""
