"""How accurate `tsforecast auto` is, beside statsforecast's AutoETS and AutoTheta."""

import argparse
import tempfile
from collections.abc import Callable
from functools import cache, partial

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np

import forecasters
from competitions import SIX_GROUPS, Group, load_group, sample
from intervals import COLUMNS, coverage_row
from measuring import ROOT, Rows, data_file, in_parallel, timed

Load = Callable[[str], Group]
Part = Callable[[Load], Rows]


@cache
def _whole(load: Load, name: str) -> forecasters.AutoRun:
    return forecasters.auto(load(name))


def groups(load: Load) -> Rows:
    yield (
        *("Group", "AutoETS", "AutoTheta", "Their mean", "`ets` + `theta`", "`auto`", "Ratio"),
        *("80%", "95%", "Their seconds", "`auto` seconds"),
    )
    ratios, smapes = {}, []
    for name in (*SIX_GROUPS, "M3 other"):
        group = load(name)
        (ets, theta), seconds = timed(partial(forecasters.standard_tools, group))
        run = _whole(load, name)
        own = forecasters.own_ets_and_theta(group)
        forecasts = [ets, theta, (ets + theta) / 2, own, run.column()]
        scores = [group.mase(each) for each in forecasts]
        ratios[name] = np.array(scores) / scores[2]
        if name.startswith("M3"):
            smapes.append([group.smapes(each).ravel() for each in forecasts])
        yield (
            name,
            *(f"{score:.3f}" for score in (*scores, ratios[name][-1])),
            *(f"{100 * run.inside(level).mean():.1f}" for level in (80, 95)),
            *(f"{each:.0f}" for each in (seconds, run.process.seconds)),
        )
    means = np.exp(np.log([ratios[name] for name in SIX_GROUPS]).mean(axis=0))
    yield ("Ratio over the first six", *(f"{mean:.3f}" for mean in means), *[""] * 5)
    yield ("M3 sMAPE", *(f"{mean:.2f}" for mean in np.hstack(smapes).mean(axis=1)), *[""] * 5)


def hourly(load: Load) -> Rows:
    group = load("M4 Hourly")
    run = forecasters.auto(group)
    yield ("M4 Hourly", "MASE", "80%", "95%", "Seconds", "Peak memory (GB)")
    yield (
        "`auto`",
        f"{group.mase(run.column()):.3f}",
        *(f"{100 * run.inside(level).mean():.1f}" for level in (80, 95)),
        f"{run.process.seconds:.0f}",
        f"{run.process.gigabytes:.1f}",
    )
    own = group.mase(forecasters.own_ets_and_theta(group))
    yield ("`ets` + `theta`", f"{own:.3f}", *[""] * 4)


def _singles(load: Load) -> list[Group]:
    """The series that `pretrained` has not seen, as `load` cuts them."""
    groups = {name: load(name) for name in SIX_GROUPS}
    places = [(groups[each.name], next(iter(each.train))) for each in sample()]
    return [group.only(list(group.train).index(id)) for group, id in places if id in group.train]


def _alone(group: Group) -> forecasters.AutoRun:
    return forecasters.auto(group, "--set", "tracking=false", workers=1)


@cache
def _each_alone(load: Load) -> list[forecasters.AutoRun]:
    return in_parallel(_alone, _singles(load))


def singles(load: Load) -> Rows:
    chosen, runs = _singles(load), _each_alone(load)
    yield (f"{len(chosen)} series, one at a time", "MASE", "80%", "95%")
    inside = (np.hstack([run.inside(level) for run in runs]).mean() for level in (80, 95))
    score = np.mean([run.group.mase(run.column()) for run in runs])
    yield ("`auto`", f"{score:.3f}", *(f"{100 * share:.1f}" for share in inside))
    score = _mean_mase(partial(forecasters.statsforecast, "ets"), chosen)
    yield ("AutoETS", f"{score:.3f}", "", "")


def intervals(load: Load) -> Rows:
    """From the runs of `groups` and `singles`, if those parts came first."""
    yield COLUMNS
    for name in (*SIX_GROUPS, "M3 other"):
        yield coverage_row(name, [_whole(load, name)])
    yield coverage_row("One series at a time", _each_alone(load))


def _mean_mase(forecast: Callable[..., np.ndarray], chosen: list[Group]) -> float:
    forecasts = (np.asarray(forecast(g.season, g.horizon, *g.train.values())) for g in chosen)
    return float(np.mean([g.mase(own) for g, own in zip(chosen, forecasts, strict=True)]))


def libraries(_: Load) -> Rows:
    """Why `ets` and `theta` come from statsforecast. A choice, so never made on the test parts."""
    chosen = sample(development)
    yield ("Library", "ETS: MASE", "ms a series", "Theta: MASE", "ms a series")
    for library in (forecasters.statsmodels, forecasters.statsforecast, forecasters.plugin):
        cells = []
        for forecast in (partial(library, "ets"), partial(library, "theta")):
            _mean_mase(forecast, chosen[:1])
            score, seconds = timed(partial(_mean_mase, forecast, chosen))
            cells += [f"{score:.3f}", f"{1000 * seconds / len(chosen):.0f}"]
        yield (library.__name__, *cells)


def classics(_: Load) -> Rows:
    from tsforecast import Study

    yield ("Study", "Validation ARV", "Holdout ARV")
    for path, overrides in (
        (ROOT / "studies/sunspots_1921.yaml", {}),
        (ROOT / "benchmarks/santafe.yaml", {"data.path": data_file("santafe_a.csv")}),
    ):
        with tempfile.TemporaryDirectory() as folder:
            study = Study.from_yaml(path, {"tracking": False, **overrides})
            result = study.run(folder, workers=measuring.CORES)
        actual, forecast = (result.holdout[column] for column in ("actual", "forecast"))
        arv = np.square(actual - forecast).mean() / actual.var(ddof=0)
        yield (path.relative_to(ROOT), f"{result.best_score:.3f}", f"{arv:.4f}")


def development(name: str) -> Group:
    return load_group(name).development()


def table(part: Part, load: Load) -> list[list[str]]:
    label = f"{part.__name__} {load.__name__}"
    return measuring.kept(label, lambda: [list(map(str, cells)) for cells in part(load)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--development",
        action="store_true",
        help="Score on the last horizon of the training parts. Use this to choose defaults.",
    )
    every = (groups, hourly, singles, intervals, libraries, classics)
    args, parts = measuring.parse_parts(parser, {part.__name__: part for part in every})
    load = development if args.development else load_group
    for part in parts:
        if not (args.development and part is classics):
            measuring.print_table(table(part, load))


if __name__ == "__main__":
    main()
