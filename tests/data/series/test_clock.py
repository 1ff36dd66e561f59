import pandas as pd

from tsforecast._base.panel import link
from tsforecast.data import DataSpec, load

FRAME = pd.DataFrame(
    {"unique_id": [*"aaaabbbbbb"], "ds": [*range(1, 5), *range(3, 9)], "y": range(10)}
)


def pooled_with_first(data):
    return link(data.series)[0].pool("all", lambda peers: [p.values.tolist() for p in peers])


def test_whole_number_times_keep_later_values_out_of_a_pooled_fit():
    assert pooled_with_first(load(DataSpec(), source=FRAME)) == [[0, 1, 2, 3], [4, 5]]


def test_series_without_times_end_together():
    data = load(DataSpec(), source={"a": [1, 2], "b": [3, 4, 5]})
    assert pooled_with_first(data) == [[1, 2], [3, 4, 5]]
