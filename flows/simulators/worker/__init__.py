"""What runs on a Dask worker to evaluate a design."""
