"""Runs tasks on a study's job: in this process, in worker processes, or on a Dask cluster."""
