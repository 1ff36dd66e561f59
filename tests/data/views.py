"""Plain views of a dataset, to compare with what a test expects."""

import numpy as np

from tsforecast._base.notes import Level

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def values(data, index=0):
    """None stands for a gap."""
    series = data.series[index]
    pairs = zip(series.values.tolist(), series.observed, strict=True)
    return [value if seen else None for value, seen in pairs]


def times(data, index=0):
    return data.calendars[index].labels(np.arange(len(data.series[index]))).tolist()


def ahead(data, steps=2, index=0):
    calendar, end = data.calendars[index], len(data.series[index])
    return calendar.labels(end + calendar.open_steps(end, steps)).tolist()


def ids(data):
    return [series.id for series in data.series]


def notes(data):
    return "\n".join(data.notes)


def codes(data):
    return [note.code for note in data.notes]


def warnings(data):
    return [note for note in data.notes if note.level is Level.WARNING]


def dated(stamps, header="date,v"):
    """A file whose values count from 0."""
    return f"{header}\n" + "".join(f'"{stamp}",{n}\n' for n, stamp in enumerate(stamps))


def monthly(cells, separator=","):
    rows = [f'2020-{n + 1:02}{separator}"{cell}"\n' for n, cell in enumerate(cells)]
    return f"month{separator}v\n" + "".join(rows)
