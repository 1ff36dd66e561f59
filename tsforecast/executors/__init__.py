"""Runs tasks on a study's problem: in this process, in worker processes, or on a Dask cluster."""
