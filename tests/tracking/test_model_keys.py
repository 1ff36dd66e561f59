import shutil

import mlflow
import numpy as np
import pandas as pd

from helpers import run


def test_the_logged_model_gives_keys_and_timestamps_as_its_schema_says(empty_store, log):
    shutil.copy(empty_store, "mlflow.db")
    months = pd.date_range("2020", periods=12, freq="MS")
    index = pd.MultiIndex.from_product([["a/b"], [7, 9], months], names=["ds", "item", "month"])
    frame = pd.Series(np.arange(24) / 7 % 1, index, name="units").reset_index()
    data = {"frame": frame.astype({"ds": "category"}), "id": ["ds", "item"], "time": "month"}
    result = run(data=data, model="naive", intervals=[], timestamps=True)
    model = mlflow.pyfunc.load_model(log()["model_uri"])
    pd.testing.assert_frame_equal(model.predict(None), result.forecast)
    assert [(each.name, each.type.name) for each in model.metadata.get_output_schema()] == [
        ("unique_id", "string"),
        ("ds", "string"),
        ("forecast", "double"),
        ("timestamp", "datetime"),
        ("ds_key", "string"),
        ("item", "long"),
    ]
