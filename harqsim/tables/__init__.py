"""The table, which holds one link's error counts by SNR, with its statistics and its HDF5 file."""
