from helpers import frame, stored_trials, study, wave

PANEL = frame({f"s{seed}": wave(70, seed=seed) for seed in range(8)})
KEYS = {"data": PANEL, "validation": {"origins": 3}, "holdout": 2}
AR = {"name": "ar", "order": {"int": [1, 14]}}


def test_a_race_that_is_resumed_for_a_larger_ensemble_says_so():
    def is_noted(top):
        keys = KEYS | {"model": AR, "ensemble": {"top": top}}
        result = study(search={"name": "random", "trials": 5, "race": True}, **keys).run(
            "run", workers=0, report=False
        )
        return any("raced under another" in note for note in result.info["notes"])

    assert [is_noted(top) for top in (1, 4, 1)] == [False, True, False]


def test_a_race_that_the_deadline_cut_short_resumes_to_the_unbroken_forecast():
    keys = KEYS | {
        "model": {"choice": [AR, "drift", "naive"]},
        "search": {"name": "tpe", "race": True, "batch": 3, "trials": 12},
        "ensemble": {"per_family": True, "method": "stacked"},
    }
    options = {"report": False, "callbacks": [lambda trial: trial.number == 7]}
    whole = study(**keys).run("whole", workers=0, **options)
    study(seconds=1e-6, **keys).run("parts", workers=0, **options)
    assert len(stored_trials("parts")) == 1
    parts = study(**keys).run("parts", workers=2, **options)
    assert stored_trials("parts") == stored_trials("whole") and len(whole.trials) < 12
    assert parts.forecast.equals(whole.forecast)
