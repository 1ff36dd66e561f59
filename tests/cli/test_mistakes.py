"""What the commands say about a wrong study, or a wrong command line."""

import pickle
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from conftest import ROOT
from helpers import cli, run
from tsforecast import InputError, Study

RIGHT = """\
data:
  path: sales.csv
  time: month
  value: units
horizon: 6
holdout: 12
metric: mase
search:
  name: ga
  population: 8
  trials: 20
model:
  name: lssvm
  lags: {int: [1, 4]}
  gamma: 10
  kernel:
    name: rbf
    sigma: 2
  transforms:
    - difference
    - standardize
baselines:
  - theta
  - drift
quantiles: [0.5]
""".splitlines()
WRONG = {
    3: "  time: mnth",
    4: "  value: unit",
    6: "holdout: 2",
    7: "metric: masse",
    9: "  name: gaa",
    11: "  trials: 0",
    14: "  lags: {int: [4]}",
    15: "  gama: 10",
    18: "    sigma: -2",
    20: "    - diference",
    21: "    - standardise",
    23: "  - thetta",
    24: "  - {name: drift, lag: 1}",
    25: "quantiles: [50]",
}


@pytest.fixture(autouse=True)
def _sales():
    shutil.copy(ROOT / "studies/sales.csv", ".")


def check(capsys, changes):
    lines = [changes.get(number, line) for number, line in enumerate(RIGHT, 1)]
    Path("s.yaml").write_text("\n".join(lines))
    status, _, error = cli(capsys, "check", "s.yaml")
    assert status == (2 if changes else 0), error
    return re.findall(r"s\.yaml, line (\d+): (.*)", error)


def test_mistakes_read_together_as_each_does_alone(capsys):
    assert check(capsys, {}) == []
    alone = {number: check(capsys, {number: line}) for number, line in WRONG.items()}
    assert [[int(line) for line, _ in found] for found in alone.values()] == [[n] for n in WRONG]
    # The holdout is judged on the series, so not while their columns are wrong.
    for hidden, numbers in (([6], list(WRONG)), ([], list(WRONG)[2:])):
        together = check(capsys, {number: WRONG[number] for number in numbers})
        assert together == [alone[n][0] for n in numbers if n not in hidden]


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ({12: "modle:", 5: "horizon: 0"}, [5, 12]),
        ({1: "dta:", 7: "metric: x"}, [1, 7]),
        ({2: "  pth: sales.csv"}, [2]),
        ({9: "  nme: ga", 11: "  trials: 0"}, [9, 11]),
        ({13: "  name: lsvm", 15: "  gamma: -1"}, [13]),
        ({6: "horizon: 3", 7: "metric: x"}, [6, 7]),
        ({2: "  path: absent.csv", 3: "  tme: month", 7: "metric: x"}, [2, 3, 7]),
        ({14: "  lags: {choice: [0, 2, -1]}"}, [14, 14]),
    ],
)
def test_a_mistake_causes_no_further_ones(capsys, changes, lines):
    assert [int(line) for line, _ in check(capsys, changes)] == lines


def test_python_gets_all_mistakes_too():
    with pytest.raises(InputError, match=r"(?s)3 mistakes.*'model'.*horizon.*lssvm") as caught:
        Study(data=[1, 2], horizon=0, baselines=["lsvm"])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_no_key_is_named_twice(capsys):
    found = check(capsys, {4: "  value: unit", 11: "  trials: 0", 25: "quantiles: [50]"})
    assert found[0][1].startswith("data.value: there is no column 'unit'")
    assert found[1][1].startswith("search.trials must be a whole number")
    assert found[2][1].startswith("quantiles: Quantiles are probabilities")


def test_gamma_on_svr_points_to_the_width():
    with pytest.raises(InputError, match=r"kernel's width.*sigma = 1 / sqrt\(2 gamma\)"):
        Study(data=[1], model={"name": "svr", "gamma": 0.1})


def test_a_key_outside_its_section_is_shown_its_place(capsys):
    assert "Did you mean search.trials?" in check(capsys, {6: "trials: 5"})[0][1]


@pytest.mark.parametrize("file", ["sales.csv", "sales.parquet", "sales.txt", "sales.json"])
def test_running_data_suggests_auto(capsys, file):
    sales = pd.read_csv("sales.csv", comment="#")
    sales.to_parquet("sales.parquet")
    sales.to_csv("sales.txt", sep="\t")
    sales.to_json("sales.json", orient="records")
    status, _, error = cli(capsys, "run", file)
    assert status == 2
    assert f"`tsforecast auto {file} --horizon H`" in error


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("run s.yaml --trials 10", "--set search.trials=10"),
        ("run --seed 3 s.yaml", "--set search.seed=3"),
        ("check s.yaml --horizon=3", "--set horizon=3"),
        ("run s.yaml --nonnegative", "--set nonnegative=true"),
        ("run s.yaml --data new.csv", "--set data.path=new.csv"),
        ("run s.yaml model.lags=3", "--set model.lags=3"),
        ("auto sales.csv --horizon 3 --origins 5", "--set validation.origins=5"),
        ("run s.yaml --worker 2", "Did you mean '--workers'?"),
        ("run sales.csv --horizon 3", "tsforecast auto sales.csv"),
    ],
)
def test_an_unknown_argument_is_given_its_spelling(capsys, command, hint):
    with pytest.raises(SystemExit, match="2"):
        cli(capsys, *command.split())
    assert hint in capsys.readouterr().err


@pytest.mark.filterwarnings("always")
def test_a_warning_says_so_once(capsys):
    model = run(data="sales.csv", model="naive").model
    error = cli(capsys, "predict", "run", "--data", "sales.csv", "--sheet", "1")[2]
    assert "warning: data.sheet (--sheet) has no effect" in error
    with pytest.warns(UserWarning, match=r"^data\.sheet"):
        model.predict("sales.csv", sheet=1)
