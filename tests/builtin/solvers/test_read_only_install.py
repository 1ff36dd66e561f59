import os
import shutil
import sys
from pathlib import Path

from helpers import posix_only, shell

SOLVE = """
import numpy as np, svr_active_set
svr_active_set._forward(np.array([[2.0]]), 1, vector := np.array([6.0]))
print(vector[0])
"""


@posix_only
def test_svr_compiles_where_numba_can_keep_no_cache(root):
    shutil.copy(root / "plugins/tsforecast_builtin/solvers/svr_active_set.py", ".")
    # Files where the caches' folders would be, because permissions do not stop the superuser.
    Path("__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.path.abspath("__pycache__"))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | nowhere
    done = shell(sys.executable, "-c", SOLVE, env=environment)
    assert done.stdout == "3.0\n" and done.stderr.count("Set NUMBA_CACHE_DIR") == 1
