"""The report's section on the search, which is folded away."""

from collections import Counter

from tsforecast._base.messages import count
from tsforecast.results import plots
from tsforecast.results.charts import Chart
from tsforecast.results.report.markup import bullets, figure, folded, heading, hint, meters, table
from tsforecast.results.run import Run
from tsforecast.results.summary import search_lines

_MOST_FAILURES = 20


def search_section(run: Run, charts: dict[str, list[Chart]]) -> str:
    parts = [bullets(search_lines(run))]
    if first := next(iter(run.trials)):
        parts.append(hint(f"Each series has its own search. The plots show that of {first}."))
    parts += [
        figure(charts.get("progress"), "Each complete trial's validation score."),
        figure(
            charts.get("parameters"),
            "Validation score against each hyperparameter. Very poor scores lie off the top.",
        ),
    ]
    if shares := plots.importances(run):
        parts += [heading("Parameter importance"), meters(shares)]
        parts.append(hint("The share of the variation in trial rank that each explains alone."))
    search = run.record["search"]
    trials = count(sum(search["trials"].values()), "trial")
    return folded(f"{trials} by {search['strategy']}", "".join(parts)) + _failures(run)


def _failures(run: Run) -> str:
    trials = run.trial_table
    reasons = Counter(trials["error"][trials["state"] == "failed"])
    if not reasons:
        return ""
    rows = [(reason, f"{number:,}") for reason, number in reasons.most_common(_MOST_FAILURES)]
    return folded(
        count(reasons.total(), "failed trial"), table([("reason", "trials"), *rows], "prose")
    )
