"""A logged model carries the code that its plugin needs, and nothing else of the user's."""

import importlib
import os
import shutil
import sys
import zipfile
from pathlib import Path

import mlflow
import pytest

from helpers import shell, study

PLUGIN = """
from pathlib import Path
import shop.util.scale
from tsforecast.plugin import LagModel
from ..util import OFFSET

class Scaled(LagModel):
    name = "scaled"
    def fit_rows(self, X, y):
        return self
    def predict(self, X):
        return X.mean(axis=1) * shop.util.scale.FACTOR + OFFSET + EXTRA

if __name__ == "__main__":
    from shop import settings
"""
PACKAGE = {
    "shop/__init__.py": "from shop import settings",
    "shop/settings.py": "PASSWORD = 'hunter2'",
    "shop/settings.yaml": "password: hunter2",
    "shop/models/__init__.py": "",
    "shop/models/extra.txt": "3",
    "shop/util/__init__.py": "OFFSET = 1",
    "shop/util/scale.py": "FACTOR = 2",
}
DISTRIBUTION = {
    "shop-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: shop\nVersion: 1",
    "shop-1.dist-info/entry_points.txt": "[tsforecast]\nshop = shop",
}
LOAD = "import mlflow; print(mlflow.pyfunc.load_model('logged').predict(None)['forecast'][0])"


@pytest.mark.parametrize("is_installed", [False, True])
def test_a_plugin_in_a_package_takes_only_what_it_imports(
    is_installed, empty_store, log, registry, monkeypatch
):
    extra = "int(Path(__file__).with_name('extra.txt').read_text())" if is_installed else "3"
    files = PACKAGE | {"shop/models/scaled.py": f"{PLUGIN}\nEXTRA = {extra}"}
    for name, text in (files | (DISTRIBUTION if is_installed else {})).items():
        Path("site", name).parent.mkdir(parents=True, exist_ok=True)
        Path("site", name).write_text(text)
    monkeypatch.syspath_prepend(os.path.abspath("site"))
    shutil.copy(empty_store, "mlflow.db")
    try:
        registry.add_all([importlib.import_module("shop.models.scaled").Scaled], "shop")
        result = study(model="scaled").run("run", workers=0, report=False)
        mlflow.artifacts.download_artifacts(log()["model_uri"], dst_path="logged")
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "shop"]:
            del sys.modules[name]
    with zipfile.ZipFile(next(Path("logged").rglob("code.zip"))) as archive:
        copied = [archive.read(name) for name in archive.namelist() if name.startswith("plugins/")]
    assert copied and not [content for content in copied if b"hunter2" in content]
    assert "shop" not in Path("logged/requirements.txt").read_text()
    shutil.rmtree("site")
    loaded = float(shell(sys.executable, "-c", LOAD).stdout)
    assert loaded == pytest.approx(result.forecast["forecast"][0])
