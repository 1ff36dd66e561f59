"""Starts the worker and logger processes: forked from a server where that is safe, else spawned."""
