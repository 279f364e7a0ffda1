"""Who advances a run's members: threads of this process, or a Dask cluster."""
