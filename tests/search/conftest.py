from pathlib import Path

import pytest

from helpers import COMMAND

PLUGIN = Path(__file__).with_name("troubled_plugin.py")
STUDY = """
data: {dataset: nile}
validation: {origins: 3}
search: {name: tpe, trials: 24}
tracking: false
model: {name: troubled, lags: {int: [1, 8]}, gamma: {log: [0.1, 100]}, pause: 0.04}
"""


@pytest.fixture
def command(registry):
    """The command that runs a slow study, whose plugin is loaded in this process too."""
    registry.load_file(PLUGIN)
    Path("s.yaml").write_text(STUDY)
    return [*COMMAND, "run", "s.yaml", "--plugin", str(PLUGIN), "--out", "run"]
