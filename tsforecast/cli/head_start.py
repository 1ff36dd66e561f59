"""Lets a command's workers and logger share its imports, instead of each repeating them."""

import atexit
import gc
import os
from importlib import import_module


def share_imports() -> None:
    """Import what every run needs, then fork the servers from this process.

    Call it only in a process of the command's own, before any plugin of the user's is loaded.
    """
    gc.disable()  # imports make many objects and little garbage
    from tsforecast._base.processes import forked
    from tsforecast.discovery.sources import import_built_ins
    from tsforecast.search.executors import worker
    from tsforecast.search.executors.guard import ONE_THREAD
    from tsforecast.tracking import logger
    from tsforecast.tracking.destination import mlflow_environment

    import_module("tsforecast.study")
    import_module("scipy.special")
    import_built_ins()
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # spares the collections at exit
    forked.serve_from_here(worker.__file__, os.environ | ONE_THREAD)
    forked.serve_from_here(logger.__file__, mlflow_environment() | ONE_THREAD)
