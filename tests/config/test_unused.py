import pytest

from helpers import run, study
from tsforecast.config.unused import unused_keys


@pytest.mark.parametrize(
    ("section", "alone", "needed"),
    [
        ("validation", {"folds": 3}, {"scheme": "kfold"}),
        ("validation", {"fit_fraction": 0.5}, {"scheme": "in_sample"}),
        ("validation", {"window": 40, "scheme": "loo"}, {"scheme": "rolling"}),
        ("ensemble", {"partner_share": 0.3}, {"partners": ["drift"]}),
        ("ensemble", {"method": "weighted"}, {"top": 2}),
    ],
)
def test_a_key_without_effect_is_named(section, alone, needed):
    (sentence,) = unused_keys(study(**{section: alone})._config)
    assert sentence.startswith(f"{section}.{next(iter(alone))} ")
    assert not list(unused_keys(study(**{section: alone | needed})._config))


def test_a_run_warns_of_it():
    with pytest.warns(UserWarning, match="validation.folds has no effect"):
        run(model="drift", validation={"folds": 3})
