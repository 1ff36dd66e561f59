import pickle
import sys
from pathlib import Path

import pytest

from helpers import study
from tsforecast import InputError, RunError
from tsforecast.executors.same_code import SameCode

PLUGIN = """
from its_helper import size
from tsforecast_builtin.models.naive import Naive

class Own(Naive):
    name = "own"
"""


def test_a_module_that_a_plugin_imports_is_compared_too(monkeypatch):
    Path("its_helper.py").write_text("def size(): return 1")
    Path("own_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(Path.cwd())
    problem = study(model=__import__("own_plugin").Own)._prepare()[2]
    packed = pickle.dumps(SameCode(problem))
    assert pickle.loads(packed).splits == problem.splits
    Path("its_helper.py").write_text("def size(): return 2")
    with pytest.raises(RunError, match="its_helper differs"):
        pickle.loads(packed)
    with pytest.raises(InputError, match="its_helper was edited after"):
        SameCode(problem)
    del sys.modules["own_plugin"], sys.modules["its_helper"]
