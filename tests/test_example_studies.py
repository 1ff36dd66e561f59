"""The shipped studies, and the papers' figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from conftest import ROOT
from helpers import cli
from tsforecast import Study

STUDIES = sorted(ROOT.glob("studies/**/*.yaml"))


def run(name, **overrides):
    study = Study.from_yaml(ROOT / f"studies/papers/{name}.yaml", {"tracking": False, **overrides})
    return study.run("run", workers=0)


def write_stand_in(path):
    if "zhu" in path.name:
        times, growth = np.arange(1982, 2007), 0.12
    else:
        times, growth = pd.bdate_range("2004-01-01", "2007-12-31"), 0
    values = 100 * np.exp(np.random.default_rng(0).normal(growth, 0.02, len(times)).cumsum())
    pd.DataFrame({"date": times, "close": values}).to_csv("data.csv", index=False)


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_runs_on_a_small_budget(path, capsys):
    settings = ["tracking=false", "search.trials=3"]
    if "--set data.path=" in path.read_text():
        write_stand_in(path)
        settings += ["data.path=data.csv"]
    if path.stem == "jiang":
        settings += ["holdout=10", "validation.origins=10"]
    options = [part for setting in settings for part in ("--set", setting)]
    code, output, error = cli(capsys, "run", path, "--out", "run", "--workers", 0, *options)
    assert code == 0, error
    assert np.isfinite(pd.read_csv("run/forecast.csv")["forecast"]).all()
    assert ("LEAK" in output) == (path.stem in ("yang", "wang"))


def test_shanghai_figures(shared):
    scores = run("xiang_shanghai", **{"data.path": shared / "data/sse_composite_daily.csv"}).scores
    models = ["lssvm", "winner", "naive"]
    assert scores["mae"][models].tolist() == pytest.approx([75.00, 71.90, 76.74], abs=0.05)
    assert scores["credibility"][models[:2]].tolist() == pytest.approx([44.57, 48.91], abs=0.01)


def test_lorenz_figures():
    errors = run("xiang_lorenz").scores["mae"]
    assert errors["lssvm"] < 0.02 and errors["winner"] < 0.01


def test_the_grid_finds_the_best_chromosome():
    result = run("yang", search="grid")
    assert len(result.trials) == 1024
    assert result.best_score == pytest.approx(0.151, abs=0.001)


def test_the_best_chromosome_is_shown_as_bits():
    result = run("yang")
    lags, degree, *_ = bits = result.info["best"]["details"]["chromosome"].split()
    assert [len(gene) for gene in bits] == [4, 2, 2, 2] and " ".join(bits) in repr(result)
    assert (int(lags, 2) + 1, int(degree, 2) + 1) == tuple(
        result.best_params[key] for key in ("lags", "kernel.degree")
    )


def test_sweep_gives_the_papers_tables(capsys):
    point = ["lags=9", "kernel.degree=2", "C=1", "epsilon=0.01"]
    options = [*(part for at in point for part in ("--at", at)), "--vary", "epsilon=0.1,0.01,1e-5"]
    assert cli(capsys, "sweep", ROOT / "studies/papers/yang.yaml", *options)[0] == 0
    scores = pd.read_csv(Path("runs/yang/sweep.csv"))["score"]
    assert scores[:2].tolist() == pytest.approx([0.267, 0.384], abs=0.003)
