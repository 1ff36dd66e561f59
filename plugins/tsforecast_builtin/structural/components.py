"""Splits the machine's forecast into a level, seasons and the effects of covariates."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tsforecast.plugin import Floats
from tsforecast_builtin.structural.design import COVARIATES, Design
from tsforecast_builtin.structural.kernel import Inputs, Pairs, Part, TimeKernel

_PHASES = np.linspace(0, 1, 1000, endpoint=False)


def components(
    design: Design, kernel: TimeKernel, rows: Inputs, alphas: Floats, wanted: Inputs
) -> dict[str, Floats]:
    """Named terms that add up to the forecast of the warped values, "level" first.

    Args:
        design: The kernel's design.
        kernel: The kernel.
        rows: The inputs that the machine is conditioned on.
        alphas: Their weights, K⁻¹y.
        wanted: The inputs to forecast. The trend is counted from the first.
    """
    terms: dict[str, Floats] = defaultdict(lambda: np.zeros(len(wanted.positions)))

    def term(part: Part, inputs: Inputs = wanted) -> Floats:
        return TimeKernel((part,)).gram(Pairs(inputs, rows)) @ alphas

    def add_around_level(name: str, part: Part, inputs: Inputs) -> None:
        # A periodic kernel is positive, so its term holds some of the level too.
        level = term(_averaged(part), inputs)
        terms["level"] += level
        terms[name] += term(part, inputs) - level

    for part in kernel.parts:
        if part.columns or part.name in ("level", "trend"):
            terms[part.name] += term(part)
        elif part.name != COVARIATES:
            add_around_level(part.name, part, wanted)
        else:
            # Start from ordinary values of all covariates, and put in one after another.
            inputs = replace(wanted, features=np.zeros_like(wanted.features))
            season = f"season {design.periods[0]}" if design.periods else "level"
            add_around_level(season, part, inputs)
            for name, own in design.covariates(holidays=False).items():
                before, columns = term(part, inputs), own + design.means_of(name)
                inputs.features[:, columns] = wanted.features[:, columns]
                terms[name] += term(part, inputs) - before
    terms["level"] += (start := terms["trend"][0])
    terms["trend"] -= start
    return dict(terms)


def _averaged(part: Part) -> Part:
    """The part with each periodic factor replaced by its mean over a period."""
    periodic = [factor for factor in part.factors if factor.period]
    means = [np.exp(one.exponent(one.distance(one.period * _PHASES))).mean() for one in periodic]
    others = tuple(factor for factor in part.factors if not factor.period)
    return replace(part, amplitude=part.amplitude * float(np.prod(means)), factors=others)
