"""An override changes one key, however the keys around it were spelt."""

from pathlib import Path

import numpy as np
import pytest

from helpers import cli, wave
from tsforecast import Choice, Study, auto
from tsforecast.plugin import Preset
from tsforecast_builtin.models.ar import Ar
from tsforecast_builtin.search.genetic import Genetic


def written(keys, overrides):
    class Fixed(Preset):
        def design(self, profile):
            return {"model": "drift"} | keys

    return auto(None, 3, dataset="nile", preset=Fixed, overrides=overrides).to_yaml()


@pytest.mark.parametrize(
    ("keys", "overrides", "same"),
    [
        ({"search": Genetic}, {"search.seed": 3}, {"search": {"name": Genetic, "seed": 3}}),
        (
            {"search": Genetic(population=6)},
            {"search.seed": 3},
            {"search": {"name": Genetic, "population": 6, "seed": 3}},
        ),
        ({"model": Ar(order=2)}, {"model.order": 4}, {"model": Ar(order=4)}),
        ({"baselines": ("ar", "ets")}, {"baselines.1": "drift"}, {"baselines": ["ar", "drift"]}),
        (
            {"model": Choice(["ar", "ets"])},
            {"model.choice.1": "drift"},
            {"model": Choice(["ar", "drift"])},
        ),
    ],
)
def test_python_forms_keep_their_other_settings(keys, overrides, same):
    assert written(keys, overrides) == written(same, {})


def test_overriding_data_is_kept_when_auto_finds_a_season():
    values = np.tile([1.0, 9, 4, 2], 20) + np.random.default_rng(0).normal(0, 0.1, 80)
    direct = auto(values, 3).to_yaml("study.yaml")
    assert "season: [4]" in direct
    given = {"frame": values}
    for data in (values, list(values), given):
        assert auto(wave(), 3, overrides={"data": data}).to_yaml("study.yaml") == direct
    assert list(given) == ["frame"]
    assert auto(None, 3, frame=values).to_yaml("study.yaml") == direct


def test_a_preset_is_told_which_keys_the_user_sets():
    class Telling(Preset):
        def design(self, profile):
            assert profile.overridden == ("model.order",)
            return {"model": "ar"}

    study = auto(None, 3, dataset="nile", preset=Telling, overrides={"model.order": 4})
    assert "order: 4" in study.to_yaml()


def test_check_lists_the_hyperparameters_after_overrides(capsys):
    Path("study.yaml").write_text(Study(data={"dataset": "nile"}, model="ar").to_yaml())
    _, output, _ = cli(capsys, "check", "study.yaml", "--set", "model.order=tune")
    assert "\nSearched: order\n" in output
