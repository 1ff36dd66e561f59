"""Compares newer data with a saved model's history, and merges the two."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote, some
from tsforecast._base.series import Series
from tsforecast.data import Calendar, Dataset

_EXAMPLES = 3
# The notes in a model of format 1 have other words for the same things.
_FORMER_WORDS = {"input": "covariate", "step": "period"}


def merged(saved: Dataset, new: Dataset) -> Dataset:
    """The saved data, with each series of `new` in place of the one with its id, or else added."""
    by_id = {
        series.id: (series, calendar, lacking)
        for data in (saved, new)
        for series, calendar, lacking in zip(data.series, data.calendars, data.lacking, strict=True)
    }
    series, calendars, lacking = zip(*by_id.values(), strict=True)
    return replace(saved, series=series, calendars=calendars, lacking=lacking, keys=new.keys)


def fresh_notes(saved: Dataset, new: Dataset) -> list[str]:
    """The notes on reading the newer data that the study did not give already."""
    told = {_in_todays_words(note) for note in saved.notes}
    # The frequency is always the saved one.
    return [
        note
        for note in new.notes
        if _in_todays_words(note) not in told and not note.startswith("Frequency:")
    ]


def _in_todays_words(note: str) -> str:
    return re.sub("|".join(_FORMER_WORDS), lambda word: _FORMER_WORDS[word[0]], note.lower())


def unused_history(saved: Dataset, new: Dataset) -> list[str]:
    """What to tell the user about series that start after the saved ones, and were not joined."""
    apart, undated = [], []
    for old, old_calendar, series, calendar in _pairs(saved, new):
        if series.offset <= old.offset:
            continue
        if series.offset > old.offset + len(old):
            end = old_calendar.labels(np.array([len(old) - 1]))[0]
            start = calendar.labels(np.array([0]))[0]
            apart.append(f"{quote(series.id)} (saved up to {end}, new from {start})")
        else:
            undated.append(quote(series.id))
    sentences = {
        "A gap lies between the saved and the new data for {}, so only the new rows are used. "
        "Add the rows between them, even without values, to use the saved history too.": apart,
        "Without dates the saved history is not put in front of {}, so only the new rows are "
        "used. Give the whole history to use it.": undated,
    }
    return [text.format(some(ids, _EXAMPLES)) for text, ids in sentences.items() if ids]


def require_history_kept(saved: Dataset, new: Dataset, is_cut: bool) -> None:
    """Refuse to save data that lacks saved times. `is_cut` says that the user gave `start`."""
    shortened = [
        series.id
        for old, _, series, _ in _pairs(saved, new)
        if (series.offset > old.offset and not is_cut)
        or series.offset + len(series) < old.offset + len(old)
    ]
    if shortened:
        raise InputError(
            f"Saving would lose saved values of {names(shortened)}, because the new data starts "
            "after a gap, has no dates, or ends earlier. Give all the rows since the saved end, or "
            f"set {option('start')} to drop the older history."
        )


def require_updates_kept(earlier: Dataset, new: Dataset, folder: Path) -> None:
    """Refuse to replace the model in `folder` if its data, `earlier`, goes beyond `new`."""
    ends = _ends(new)
    lost = [id for id, end in _ends(earlier).items() if id not in ends or ends[id] < end]
    if lost:
        raise InputError(
            f"The model in {folder} has values of {names(lost)} that saving would lose. Predict "
            "from that folder to add to them, or save in a new one."
        )


def _ends(dataset: Dataset) -> dict[str, int]:
    return {
        series.id: int(calendar.times(np.array([len(series) - 1]))[0])
        for series, calendar in zip(dataset.series, dataset.calendars, strict=True)
    }


def _pairs(saved: Dataset, new: Dataset) -> Iterator[tuple[Series, Calendar, Series, Calendar]]:
    stored = {s.id: (s, c) for s, c in zip(saved.series, saved.calendars, strict=True)}
    for series, calendar in zip(new.series, new.calendars, strict=True):
        if series.id in stored:
            yield *stored[series.id], series, calendar
