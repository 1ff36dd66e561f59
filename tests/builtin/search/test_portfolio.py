from collections import Counter

import pytest

from helpers import strategy
from tsforecast import InputError
from tsforecast.plugin import Choice, Dimension, Float, Space

BASE = {"near": 1.02, "best": 1.0, "far": 1.5, "fixed": 1.01}
SPACE = Space(
    (
        Dimension("model", Choice(list(BASE))),
        *(Dimension(f"{name}.x", Float(0, 1), ("model", name)) for name in ("near", "best", "far")),
    )
)


def loss(point):
    return BASE[point["model"]] + 0.1 * (point.get(f"{point['model']}.x", 0.8) - 0.8) ** 2


def tried(trials, **settings):
    search, points = strategy("portfolio", **settings).start(SPACE, 0), []
    while len(points) < trials and (batch := search.ask(4)):
        points += batch
        for point in batch:
            search.tell(point, loss(point))
    return points


def test_each_family_starts_at_its_centre_and_the_leaders_get_the_rest():
    points = tried(84)
    assert points[:2] == [{"model": "near", "near.x": 0.5}, {"model": "best", "best.x": 0.5}]
    counts = Counter(point["model"] for point in points)
    assert counts["best"] > counts["near"] > counts["far"] == counts["fixed"] == 1
    assert min(points, key=loss) == {"model": "best", "best.x": pytest.approx(0.8, abs=0.03)}


def test_the_work_bounds_the_cost_of_the_later_trials():
    costs = {"best": 4, "near": 1}
    later = tried(1000, costs=costs, work=13.5)[len(BASE) :]
    assert sum(costs[point["model"]] for point in later) == 13
    assert len(tried(1000, work=0)) == len(BASE)


def test_a_cost_for_a_model_that_is_not_offered_is_refused():
    with pytest.raises(InputError, match="costs names nera"):
        tried(1, costs={"best": 1, "nera": 2})
