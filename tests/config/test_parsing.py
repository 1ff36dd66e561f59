import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers import built_in, cli, study, wave
from tsforecast import Choice, InputError, Int, Log, Study
from tsforecast.config.keys import Budget, Keys
from tsforecast.discovery.registry import KINDS

DATA = "data: {dataset: sunspots}\n"


def checked(text, overrides=None):
    Path("s.yaml").write_text(text)
    return Study.from_yaml("s.yaml", overrides)._prepare()


@pytest.mark.parametrize(
    ("text", "pieces"),
    [
        ("model: lsvm", ["line 2", "Did you mean 'lssvm'"]),
        ("model:\n  name: svr\n  epsilom: 1", ["line 4", "model.epsilom", "mean 'epsilon'"]),
        ("model:\n  name: svr\n  C: -1", ["line 4", "model.C", "above 0", "-1"]),
        ("model: {name: svr, C: {log: [0, 1]}}", ["line 2", "above 0"]),
        ("model: {name: svr, lags: {int: [9, 2]}}", ["model.lags", "9 is above 2"]),
        ("model: {name: svr, lags: {float: [1, 3]}}", ["whole number"]),
        ("model: {name: svr, lags: [1, 16]}", ["{int: [low, high]}"]),
        ("model: {name: svr, lags: true}", ["whole number"]),
        ("model: {name: svr, multistep: drect}", ["Did you mean 'direct'"]),
        ("model: {name: svr, kernel: naive}", ["no kernel named 'naive'"]),
        ("model: svr\nhorizn: 3", ["line 3", "Did you mean 'horizon'"]),
        ("model: svr\nmodel: lssvm", ["line 3", "already on line 2"]),
        ("model: svr\nsearch: {name: ga, populaton: 5}", ["line 3", "mean 'population'"]),
        ("model: svr\nmetric: mape", ["line 3", "has zeros"]),
        ("model: svr\nhorizon: 5\nholdout: 2", ["line 4", "Raise it to 5"]),
        ("model: seasonal_naive", ["line 2", "data.season"]),
        ("model: naive\nvalidation: {scheme: loo}", ["only lag models"]),
        ("model: !!python/object/apply:os.getcwd []", ["only plain values"]),
        ("model: [svr", ["not valid YAML"]),
        ("horizon:\xa02\nmodel: svr", ["Line 2", "no-break space"]),
        ("model:\n\u3000name: svr\n  lags: 3", ["Line 3", "ideographic space"]),
        ("", ["needs the key 'model'"]),
        (
            "holdout: 35\nvalidation: {origins: 60}\nmodel: {name: svr, lags: {int: [1, 250]}}",
            ["has 309 points, and 347 are needed", "Lower lags (up to 250)"],
        ),
    ],
)
def test_errors_are_located_and_explained(text, pieces, capsys):
    Path("s.yaml").write_text(DATA + text)
    code, _, error = cli(capsys, "run", "s.yaml")
    assert code == 2 and not Path("runs").exists()
    assert [piece for piece in ["s.yaml", *pieces] if piece not in error] == [], error


def test_yaml_is_version_1_2():
    config = checked(DATA + "name: no\nmodel: {name: svr, epsilon: 1e-3, lags: 010}")[0]
    built = config.model.build({})
    assert (config.name, built.epsilon, built.lags) == ("no", 0.001, 10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(encoding):
    Path("s.yaml").write_bytes(
        (DATA + "name: γ\nmodel: svr").replace("\n", "\r\n").encode(encoding)
    )
    assert Study.from_yaml("s.yaml")._config.name == "γ"


def test_python_and_yaml_build_the_same_study():
    text = "model: {choice: [naive, {name: svr, C: {log: [1, 10], bits: 2}, lags: {int: [1, 3]}}]}"
    Path("s.yaml").write_text(DATA + text)
    tree = Choice(["naive", {"name": "svr", "C": Log(1, 10, bits=2), "lags": Int(1, 3)}])
    built = Study(name="s", data={"dataset": "sunspots"}, model=tree)
    assert built.to_yaml() == Study.from_yaml("s.yaml").to_yaml()
    assert built._config.model.space().size == 1 + 4 * 3


def test_a_study_on_a_frame_writes_itself_and_its_data():
    dated = pd.Series(wave(), pd.date_range("2001-01-31", periods=120, freq="ME"), name="units")
    study(data=dated).to_yaml("saved.yaml")
    again = Study.from_yaml("saved.yaml")._prepare()
    assert again[1].fingerprint() == study(data=dated)._prepare()[1].fingerprint()


def test_paths_are_relative_to_the_study():
    Path("project").mkdir()
    np.savetxt("project/y.csv", wave())
    Path("project/s.yaml").write_text("data: {path: y.csv}\nmodel: naive")
    assert len(Study.from_yaml("project/s.yaml")._prepare()[1].series[0]) == 120


def test_overrides():
    config = checked(DATA + "model: svr", {"model.C": 5, "search.trials": 7})[0]
    assert (config.model.build({}).C, config.budget.trials) == (5, 7)
    with pytest.raises(InputError, match=r"--set model\.c: .*Did you mean 'C'"):
        checked(DATA + "model: svr", {"model.c": 5})


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (BOMB, "over 50,000 values"),
        ("model: " + "[" * 5000 + "]" * 5000, "nested more than"),
        ("model: &self [*self]", "holds itself"),
        ("#" * 300_000, "over 256 KB"),
    ],
    ids=["aliases", "depth", "cycle", "size"],
)
def test_limits(text, reason):
    started = time.process_time()
    with pytest.raises(InputError, match=reason):
        checked(text)
    assert time.process_time() - started < 20  # expanding it would take for ever


def test_an_emoji_may_be_escaped_as_in_json_but_not_half_of_one():
    assert checked(DATA + r'name: "a\ud83d\ude00"' + "\nmodel: naive")[0].name == "a\U0001f600"
    with pytest.raises(InputError, match=r"line 2: .*half of a character"):
        checked(DATA + r'name: "a\ud83d"' + "\nmodel: naive")


PLUGINS = [plugin for kind in KINDS for plugin in built_in(kind)]
WORDS = st.sampled_from(
    sorted(
        {*Keys.model_fields, *Budget.model_fields, "int", "log", "float", "choice", "tune", "bits"}
        | {"origins", "window", "gap", "scheme", "top", "partners", "auto"}
        | {word for plugin in PLUGINS for word in (plugin.name, *plugin.model_fields)}
    )
)
SCALARS = st.one_of(WORDS, st.integers(-2, 40), st.integers(), st.floats(), st.text(max_size=4))
VALUES = st.recursive(
    SCALARS | st.none() | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)
RANGES = st.dictionaries(
    st.sampled_from(["int", "log", "float", "choice"]), st.lists(SCALARS, max_size=2), max_size=1
)


@st.composite
def near_studies(draw):
    plugin = draw(st.sampled_from(built_in("model")))
    keys = st.sampled_from(list(plugin.model_fields))
    tree = {"name": plugin.name, **draw(st.dictionaries(keys, RANGES | VALUES, max_size=2))}
    others = draw(st.dictionaries(st.sampled_from(list(Keys.model_fields)), VALUES, max_size=1))
    return json.dumps({"data": {"dataset": "nile"}, "model": tree, **others})


@settings(
    derandomize=True,
    max_examples=600,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(near_studies() | near_studies() | st.text("ab:-[]{}&*!|>'\"#%?, \n\t1.<", max_size=30))
def test_any_document_gives_a_study_or_a_clear_error(text):
    try:
        assert checked(text)[0].written()["model"]
    except InputError as error:
        assert "s.yaml" in str(error)


@pytest.mark.parametrize(("key", "top"), [("quantiles", 1), ("intervals", 100)])
def test_thousands_of_levels_are_refused_and_every_percentile_is_not(key, top):
    def with_levels(count):
        levels = [top * number / (count + 1) for number in range(1, count + 1)]
        return Study(data={"dataset": "nile"}, model="naive", **{key: levels})

    with_levels(99)
    with pytest.raises(InputError, match=f"at most .* {key}, not 9,999"):
        with_levels(9999)
