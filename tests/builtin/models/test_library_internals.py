"""What is read from other libraries' private names agrees with their public behaviour."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from helpers import model, study
from tsforecast import InputError
from tsforecast.config.document import parse_document

X = np.random.default_rng(0).random((200, 2))
Y = X.sum(axis=1)


def test_the_lightgbm_synonym_that_is_refused_would_have_no_effect():
    with pytest.raises(InputError, match="Did you mean 'num_leaves'"):
        model("sklearn", estimator=LGBMRegressor(), params={"max_leaf": 2})
    booster = LGBMRegressor(n_estimators=1, max_leaf=2, verbose=-1, n_jobs=1).fit(X, Y)
    assert len(np.unique(booster.predict(X))) > 2


def test_a_study_file_keeps_a_transformers_output_container():
    pipeline = make_pipeline(StandardScaler(), Ridge()).set_output(transform="pandas")
    tree = {"name": "sklearn", "estimator": pipeline}
    text = study(data={"dataset": "nile"}, model=tree).to_yaml()
    rebuilt = model(**parse_document(text, "the study").content["model"]).fit_rows(X, Y)
    assert isinstance(rebuilt[0].transform(X), pd.DataFrame)
