"""A model that holds another library's estimator, in MLflow."""

import shutil
from pathlib import Path

import mlflow
import pytest
from lightgbm import LGBMRegressor

from helpers import study
from tsforecast import InputError


def test_it_is_logged_without_trust_and_loaded_with_it(empty_store, log, monkeypatch):
    shutil.copy(empty_store, "mlflow.db")
    model = {"name": "sklearn", "estimator": LGBMRegressor(n_estimators=3, n_jobs=1)}
    keys = {"holdout": 0, "validation": {"origins": 2}, "ensemble": {"partners": ["sktime"]}}
    result = study(model=model, **keys).run("run", workers=0, report=False)
    folder = mlflow.artifacts.download_artifacts(log()["model_uri"], dst_path="logged")
    required = Path(folder, "requirements.txt").read_text()
    assert "lightgbm==" in required and "sktime==" in required
    with pytest.raises(InputError, match=r"TSFORECAST_TRUST=lightgbm\.LGBMRegressor"):
        mlflow.pyfunc.load_model(folder)
    monkeypatch.setenv("TSFORECAST_TRUST", "lightgbm.LGBMRegressor")
    served = mlflow.pyfunc.load_model(folder).predict(None)
    assert served["forecast"].tolist() == result.forecast["forecast"].tolist()
