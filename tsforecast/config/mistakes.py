"""Finds all of a study's mistakes, by leaving out each wrong key and checking the rest again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tsforecast._base.errors import InputError, did_you_mean
from tsforecast.config.document import Document, StudyError
from tsforecast.config.keys import Budget
from tsforecast.space.errors import KeyPath, MissingKeyError, SettingError, is_below

_MAX_MISTAKES = 30  # finding each takes another parse of the study
# In place of a required key, so that the other keys can be checked.
_STAND_INS = {"data": {"dataset": "nile"}, "model": "naive"}


class Mistakes:
    """Collects the mistakes of one study. What only follows from an earlier one is not counted."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._found: list[SettingError] = list(document.repeated)
        self._left_out: list[KeyPath] = []
        self._is_stuck = False

    def find(self, check: Callable[[Document], object], reads_data: bool = False) -> None:
        """Call `check` on what is left of the study, until it raises no StudyError."""
        if reads_data and ("data",) in self._left_out:
            return
        while not self._is_stuck:
            try:
                check(self._rest())
                return
            except StudyError as error:
                mistake = error.mistakes[0]
            path = self._as_written(mistake.path)
            if not self._follows_from_others(mistake, path, reads_data):
                self._found.append(SettingError(path, mistake.problem))
            wrong = [key for key in self._to_leave_out(mistake, path) if key not in self._left_out]
            self._left_out += wrong
            is_unreadable = reads_data and ("data",) in wrong
            self._is_stuck = not wrong or is_unreadable or len(self._found) >= _MAX_MISTAKES

    def error(self) -> InputError:
        document = self._document
        found = sorted(self._found, key=lambda mistake: document.line_of(mistake.path))
        return StudyError(document, found, has_more=len(found) >= _MAX_MISTAKES)

    def _rest(self) -> Document:
        content = self._without_left_out(self._document.content, ())
        if isinstance(content, dict):
            content |= {key: each for key, each in _STAND_INS.items() if (key,) in self._left_out}
        return replace(self._document, content=content, repeated=[])

    def _without_left_out(self, value: Any, path: KeyPath) -> Any:
        if not any(is_below(key, path) for key in self._left_out):
            return value
        kept = {
            step: self._without_left_out(value[step], (*path, step))
            for step in self._steps_kept(value, path)
        }
        return kept if isinstance(value, dict) else list(kept.values())

    def _steps_kept(self, value: Any, path: KeyPath) -> list[Any]:
        steps = value if isinstance(value, dict) else range(len(value))
        return [step for step in steps if (*path, step) not in self._left_out]

    def _as_written(self, path: KeyPath) -> KeyPath:
        """Number the items of lists as the user did, before any was left out."""
        value = self._document.content
        written = KeyPath()
        for step in path:
            if isinstance(value, list | tuple) and isinstance(step, int):
                kept = self._steps_kept(value, written)
                step = kept[step] if step < len(kept) else step
            value = value[step] if _holds(value, step) else None
            written = (*written, step)
        return written

    def _to_leave_out(self, mistake: SettingError, path: KeyPath) -> list[KeyPath]:
        if isinstance(mistake, MissingKeyError) and not path:
            return [(mistake.key,)]
        value = self._document.content
        given = KeyPath()
        for step in path:
            if not _holds(value, step) or (*given, step) in self._left_out:
                break
            value = value[step]
            given = (*given, step)
        if len(given) > 1 and (given[-1] == "choice" or did_you_mean(given[-1], ["name"])):
            # Without its name, nothing else in a plugin can be judged, except a search's budget.
            search = self._document.content.get("search")
            if given[:-1] == ("search",) and isinstance(search, dict):
                return [("search", key) for key in search if key not in Budget.model_fields]
            given = given[:-1]
        return [given] if given else []

    def _follows_from_others(self, mistake: SettingError, path: KeyPath, reads_data: bool) -> bool:
        left_out = self._left_out
        if isinstance(mistake, MissingKeyError):
            beside = [key[-1] for key in left_out if key[:-1] == path]
            return any(did_you_mean(key, [mistake.key]) for key in beside)
        if any(key == path or is_below(key, path) for key in left_out):
            return True
        sections = {key[0] for key in left_out}
        if reads_data and "data" in sections:
            return path[:1] != ("data",)  # the series may not be those that were meant
        return reads_data and "model" in sections and path[:2] == ("search", "start")


def _holds(value: Any, step: Any) -> bool:
    if isinstance(value, list | tuple):
        return isinstance(step, int) and step < len(value)
    return isinstance(value, dict) and step in value
