import pytest

from tsforecast import InputError, Int, Study


def study(trials):
    model = {"name": "ar", "order": Int(1, 9)}
    search = {"name": "random", "trials": trials}
    return Study(data={"dataset": "nile"}, model=model, search=search, tracking=False)


def drawn(folder):
    return {path.name: path.read_bytes() for path in folder.glob("plots/*")}


def test_the_report_can_wait_until_it_is_asked_for():
    eager = study(2).run("run", workers=0)
    plots = drawn(eager.folder)
    later = study(2).run("run", workers=0, report=False)
    # The earlier run's report is gone too, since it might describe other trials.
    assert not any((later.folder / name).exists() for name in ("report.html", "plots"))
    assert "report.html" not in repr(later)
    assert later.report() == later.folder / "report.html"
    assert "report.html" in repr(later)
    assert plots and drawn(later.folder).keys() == plots.keys()
    assert drawn(later.folder)["forecast.png"] == plots["forecast.png"]


def test_a_result_does_not_write_its_report_over_a_later_run():
    earlier = study(2).run("run", workers=0, report=False)
    study(3).run("run", workers=0, report=False)
    with pytest.raises(InputError, match="has been run again"):
        earlier.report()
