"""The report's section on the search, which is folded away."""

from collections import Counter

from tsforecast._base.messages import count
from tsforecast.results.report.markup import bullets, figure, folded, heading, hint, meters, table
from tsforecast.results.run import Run
from tsforecast.results.summary import search_lines

_MOST_FAILURES, _MOST_ON_FRONT = 20, 100


def search_section(run: Run, images: dict[str, bytes]) -> str:
    parts = [bullets(search_lines(run))]
    if first := next(iter(run.trials)):
        parts.append(hint(f"Each series has its own search. The plots show that of {first}."))
    parts += [
        figure(images.get("progress"), "Each complete trial's validation score."),
        figure(
            images.get("parameters"),
            "Validation score against each hyperparameter. Very poor scores lie off the top.",
        ),
    ]
    for branch in run.importances:
        title = f"Parameter importance: {branch.label} ({branch.trials:,})"
        parts += [heading(title), meters(branch.shares)]
    if run.importances:
        parts.append(
            hint(
                "Each hyperparameter's share of the variation in the validation score, by "
                "functional ANOVA. Each table adds up to 100% over its trials, whose number is in "
                "brackets. The best options come first."
            )
        )
    search = run.record["search"]
    trials = count(sum(search["trials"].values()), "trial")
    return folded(f"{trials} by {search['strategy']}", "".join(parts)) + _failures(run)


def pareto_section(run: Run, images: dict[str, bytes]) -> str:
    if "objectives" not in run.record:
        return ""
    front, first = run.pareto_table, next(iter(run.trials))
    caption = (
        "A trial on the front cannot be bettered in one objective without losing in another. "
        "The scores are from validation."
    )
    caption += f" Each series has its own front, and this is that of {first}." if first else ""
    shown = front.head(_MOST_ON_FRONT).assign(picked=front["picked"].map({True: "yes", False: ""}))
    rows = [
        [f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in shown.astype(object).where(shown.notna(), "").to_numpy()
    ]
    more = hint("pareto.csv has the rest.") if len(front) > len(shown) else ""
    listing = folded(
        f"{count(len(front), 'trial')} on the front", table([list(front), *rows]) + more
    )
    return figure(images.get("pareto"), caption) + listing


def _failures(run: Run) -> str:
    trials = run.trial_table
    reasons = Counter(trials["error"][trials["state"] == "failed"])
    if not reasons:
        return ""
    rows = [(reason, f"{number:,}") for reason, number in reasons.most_common(_MOST_FAILURES)]
    return folded(
        count(reasons.total(), "failed trial"), table([("reason", "trials"), *rows], "prose")
    )
