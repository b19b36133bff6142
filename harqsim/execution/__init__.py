"""The executors that run tasks: threads, Dask and batch systems."""
