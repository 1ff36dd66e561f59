import os
import shutil
import sys
from pathlib import Path

from helpers import posix_only, shell

RUN = """
import numpy as np, tsforecast, tsforecast_builtin
model = {"choice": ["svr", {"name": "boosted", "max_rows": 500}]}
data = np.random.default_rng(0).normal(size=300).cumsum()
study = tsforecast.Study(data=data, model=model, validation={"origins": 2, "refit": "never"},
                         search="grid", holdout=0, tracking=False)
print(tsforecast_builtin.__file__, *study.run("run", workers=0).trials["state"])
"""


@posix_only
def test_compiled_models_run_where_no_cache_can_be_kept(root):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "plugins/tsforecast_builtin", "tsforecast_builtin", ignore=skipped)
    # Files where the caches' folders would be, because permissions do not stop the superuser.
    blocked = Path("tsforecast_builtin/solvers/__pycache__").absolute()
    blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(blocked))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | nowhere
    done = shell(sys.executable, "-c", RUN, env=environment)
    assert done.stdout == f"{blocked.parents[1] / '__init__.py'} complete complete\n"
