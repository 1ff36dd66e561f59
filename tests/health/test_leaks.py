import numpy as np
import pandas as pd
import pytest

from tsforecast import InputError, Study


def run(folder, table, covariate):
    data = {"frame": table, "value": "y", "exogenous": {"known": [covariate]}}
    model = {"name": "theta", "transforms": ["remove_covariates"]}
    validation = {"origins": 3, "refit": "never"}
    study = Study(data=data, horizon=7, model=model, validation=validation, tracking=False)
    return study.run(folder, workers=0, report=False)


def with_revenue(price_spread, future):
    rng = np.random.default_rng(0)
    sales = rng.poisson(50, 100).astype(float)
    table = pd.DataFrame({"ds": pd.date_range("2023", periods=100), "y": sales})
    table["revenue"] = sales * rng.normal(9.5, price_spread, 100)
    table.loc[93:, ["y", "revenue"]] = [np.nan, future]
    return table


@pytest.mark.parametrize("price_spread", [0, 0.5])
def test_a_restated_target_with_zeros_for_its_future_is_refused(tmp_path, price_spread):
    with pytest.raises(InputError, match=r"'revenue' restates the target.*--past"):
        run(tmp_path, with_revenue(price_spread, 0), "revenue")


def test_a_restated_target_with_a_planned_future_gets_a_warning(tmp_path):
    result = run(tmp_path, with_revenue(0, 475), "revenue")
    assert "Warning: the known covariate 'revenue' restates" in " ".join(str(result).split())


def test_spending_may_be_planned_to_stop(tmp_path):
    table = with_revenue(0, 0).rename(columns={"revenue": "spending"})
    table["y"] += 200 + np.random.default_rng(1).normal(size=100)
    forecast = run(tmp_path, table, "spending").forecast
    assert np.allclose(forecast["forecast"], 200, rtol=0.06)
