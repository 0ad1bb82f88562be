"""Where a pipeline runs: hosts and their links, Dask, and batches."""
