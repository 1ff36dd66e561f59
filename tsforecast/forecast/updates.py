"""What an update of a saved model may replace: which models are related, and what would be lost."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote, some
from tsforecast._base.notes import Level, Note
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.data import Calendar, Dataset
from tsforecast.data.hierarchy.summing import with_totals

_EXAMPLES = 3
_RECENT_VALUES = 100  # of a series, which show how often it is zero
_UNLIKELY_ZEROS = 3.0  # standard errors by which new zeros must lower a series' total
# The codes of notes that ordinary newer data has, in other words each time.
_ROUTINE = {
    *("absent-zeros", "sorted", "trading-days", "closed-days", "closed-hours"),
    *("repeated-hour", "skipped-hour"),
}


@dataclass(frozen=True)
class Lineage(Saved):
    """Where a model comes from, by which one that is saved over it is checked."""

    saved_as = "lineage"

    study_data: str
    """The fingerprint of the study's data. Empty if an earlier format did not record it."""
    updates: tuple[str, ...] = ()
    """A random name for each time that `predict` saved it, oldest first."""
    root: str = ""
    """A digest of the study's forecast. Empty if an earlier format did not record it."""
    retunes: tuple[str, ...] = ()
    """The runs of `retune` that replaced the model and were not undone, oldest first."""

    def updated(self) -> Self:
        return replace(self, updates=(*self.updates, uuid.uuid4().hex[:16]))

    def shares_data(self, other: "Lineage") -> bool:
        return self.study_data == other.study_data or not (self.study_data and other.study_data)

    def shares_root(self, other: "Lineage") -> bool:
        return self.root == other.root or not (self.root and other.root)

    def includes(self, other: "Lineage") -> bool:
        """Whether this model has had all the updates of the other."""
        return self.updates[: len(other.updates)] == other.updates


def merged(saved: Dataset, new: Dataset) -> Dataset:
    """The saved data, with each series of `new` in place of the one with its id, or else added."""
    if new.hierarchy:  # its aggregates were summed from all series, so it lacks none
        return new
    by_id = {
        series.id: (series, calendar, lacking)
        for data in (saved, new)
        for series, calendar, lacking in zip(data.series, data.calendars, data.lacking, strict=True)
    }
    series, calendars, lacking = zip(*by_id.values(), strict=True)
    renewed = {each.id for each in new.series}
    rows = {name: kept for name, kept in saved.rows.items() if name not in renewed} | new.rows
    saved = replace(saved, launches=new.launches)
    return replace(
        saved, series=series, calendars=calendars, lacking=lacking, keys=new.keys, rows=rows
    )


def with_newer_totals(saved: Dataset, new: Dataset) -> Dataset:
    """A hierarchy's series with the newer data in their place, and all its aggregates."""
    assert saved.given and saved.hierarchy
    given = merged(saved.given, new)
    end = max(series.clock[-1] for series in given.series)
    earlier = [
        now.id for old, _, now, _ in _pairs(saved.given, new) if now.clock[-1] < old.clock[-1]
    ]
    if earlier and all(series.clock[-1] < end for series in new.series):
        raise InputError(
            f"The data shows an earlier state of {names(earlier)}, and other series go on. To "
            "forecast a hierarchy from an earlier time, give all its series."
        )
    return with_totals(replace(given, notes=new.notes), saved.hierarchy)


def observed_length(series: Series) -> int:
    """Without the gaps that bring a series up to the others' last time."""
    return len(series) - int(series.observed[::-1].argmax())


def fresh_notes(saved: Dataset, new: Dataset) -> list[str]:
    """The notes on reading the newer data, without those that an ordinary update would have."""
    notes = [note for note in new.notes if isinstance(note, Note) and note not in saved.notes]
    silent = set(_ROUTINE)
    if any(note.code == "missing-values" for note in notes) and not _has_new_gaps(saved, new):
        silent |= {"missing-values", "absent-times"}
    filled = {name for note in notes if note.code == "absent-zeros" for name in note.series}
    kept = (note for note in notes if note.level is not Level.DETAIL and note.code not in silent)
    return [*kept, *_unlikely_zeros(saved, new, filled)]


def _has_new_gaps(saved: Dataset, new: Dataset) -> bool:
    ends = {series.id: series.offset + len(series) for series in saved.series}
    for series, calendar in zip(new.series, new.calendars, strict=True):
        gaps = np.flatnonzero(~series.observed)
        gaps = gaps[gaps + series.offset >= ends.get(series.id, series.offset)]
        if len(gaps) and not calendar.closed(gaps).all():
            return True
    return False


def _unlikely_zeros(saved: Dataset, new: Dataset, filled: set[str]) -> Iterator[Note]:
    """A log of sales often has no row for a slow seller. For another series, rows were lost."""
    absent: list[str] = []
    partly: list[str] = []
    for old, _, series, _ in _pairs(saved, new):
        if series.id in filled:
            recent = old.values[-_RECENT_VALUES:]
            is_zero = series.values[old.offset + len(old) - series.offset :] == 0
            excess = is_zero.sum() - len(is_zero) * np.mean(recent == 0)
            if excess * recent.mean() ** 2 > _UNLIKELY_ZEROS**2 * recent.var():
                (absent if is_zero.all() else partly).append(series.id)
    if absent:
        text = (
            f"There are no new rows for {names(absent)}, which counts as zero. If the data covers "
            f"only some of the series, name them with {option('series')}."
        )
        yield Note("no-new-rows", text, series=absent)
    if partly:
        text = f"Times without a row were read as zero, which is unusual for {names(partly)}."
        yield Note("absent-zeros", text, series=partly)


def unused_history(saved: Dataset, new: Dataset) -> list[Note]:
    """What to tell the user about series without times that start after the saved ones."""
    later = [quote(now.id) for old, _, now, _ in _pairs(saved, new) if now.offset > old.offset]
    if not later:
        return []
    text = (
        f"Without dates the saved history is not put in front of {some(later, _EXAMPLES)}, so only "
        "the new rows are used. Give the whole history to use it."
    )
    return [Note("unused-history", text)]


def require_history_kept(saved: Dataset, new: Dataset, is_cut: bool, keeps_source: bool) -> None:
    """Refuse to save data that lacks saved observations.

    Args:
        saved: The model's data.
        new: The data to save, of some or all series.
        is_cut: The user gave `start`, and so asked to drop what comes before it.
        keeps_source: The model is saved elsewhere, so later values that `end` drops still exist.
    """
    saved = saved.given or saved
    new = new.given or new
    shortened = []
    unrelated = []
    for old, old_calendar, series, calendar in _pairs(saved, new):
        starts_later = series.offset > old.offset
        ends_earlier = series.offset + len(series) < old.offset + observed_length(old)
        if calendar.dated != old_calendar.dated or not (calendar.dated or _agree(old, series)):
            unrelated.append(series.id)
        elif (starts_later and not is_cut) or (ends_earlier and not keeps_source):
            shortened.append(series.id)
    replacing = "or replace the saved history with --replace (replace=True in Python)"
    if unrelated:
        raise InputError(
            f"Saving would lose saved values of {names(unrelated)}, because the new data cannot "
            f"be lined up with them. Give it with its times or with the whole history, {replacing}."
        )
    if shortened:
        raise InputError(
            f"Saving would lose saved values of {names(shortened)}, because the new data has no "
            f"times or is cut by {option('end')}. Give the whole history, save in a new folder, "
            f"{replacing}."
        )


def _agree(old: Series, new: Series) -> bool:
    """Whether most values are the same where two series overlap, as after a few corrections."""
    start = max(old.offset, new.offset)
    stop = min(old.offset + len(old), new.offset + len(new))
    if stop <= start:
        return True
    positions = np.arange(start, stop)
    is_same = old.values[positions - old.offset] == new.values[positions - new.offset]
    return bool(is_same.mean() > 0.5)


def _pairs(saved: Dataset, new: Dataset) -> Iterator[tuple[Series, Calendar, Series, Calendar]]:
    stored = {s.id: (s, c) for s, c in zip(saved.series, saved.calendars, strict=True)}
    for series, calendar in zip(new.series, new.calendars, strict=True):
        if series.id in stored:
            yield *stored[series.id], series, calendar
