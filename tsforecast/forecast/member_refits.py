"""Refits the members of a saved ensemble on newer data, on several processes where that pays."""

import warnings
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, TypeAlias, cast

from tsforecast._base import progress
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.plugin import Plugin
from tsforecast.discovery.sources import PACKAGES
from tsforecast.forecast.ensemble import Member
from tsforecast.forecast.members import Histories, MemberForecast
from tsforecast.forecast.refit import series_per_task
from tsforecast.search.executors.base import Lost, map_until
from tsforecast.search.executors.local import Processes
from tsforecast.search.executors.worker import pack
from tsforecast.search.resources import affordable_workers

_FEWEST_VALUES_FOR_WORKERS = 5000  # with fewer, starting them takes as long as it saves
_Reply: TypeAlias = MemberForecast | Member | str


@dataclass(frozen=True)
class _Request:
    id: str
    place: int
    member: Member
    max_lead: int
    is_new: bool

    def __call__(self, histories: Histories) -> _Reply:
        if self.is_new:
            return histories.attempted(self.member, self.id, self.max_lead)
        return histories.forecast(histories.fitted(self.member, self.id), self.id, self.max_lead)


@dataclass(frozen=True)
class _Task:
    """One model's requests. A worker sends back its warnings and its errors for the user."""

    requests: Sequence[_Request]

    def __call__(self, histories: Histories) -> tuple[list[_Reply], list[str]] | Exception:
        with warnings.catch_warnings(record=True) as caught:
            try:
                replies = [request(histories) for request in self.requests]
            except (InputError, RunError) as error:
                return error
        return replies, [str(warning.message) for warning in caught]


def refit_members(
    histories: Histories,
    saved: Mapping[str, Sequence[Member]],
    new: Mapping[str, Sequence[Member]],
    max_leads: Mapping[str, int],
    workers: int | None,
) -> tuple[dict[str, list[MemberForecast]], dict[str, list[Member | str]]]:
    """By id: the saved series' members fitted afresh, with forecasts, and the new ones' attempts.

    New series go along with the others, so that a model of all series is fitted only once.
    `workers` is as for `predict`.
    """
    ensembles = {**saved, **new}
    tasks = list(_tasks(ensembles, new, max_leads))
    requests = [request for task in tasks for request in task.requests]
    plugins = {type(plugin) for task in tasks for plugin in task.requests[0].member.model.walk()}
    if workers is None:
        workers = _default_workers(histories, len(tasks), plugins)
    with progress.shown("Refitting", only_if_slow=True):
        if workers:
            # The copy is without the treated series, which are quicker to make than to send.
            loads_plugins = bool(pack([task.requests[0] for task in tasks]).packages)
            executor = Processes(replace(histories), workers, loads_plugins)
            with closing(executor):
                replies = _on_workers(tasks, executor)
        else:
            with _one_thread():
                replies = [request(histories) for request in progress.counted(requests, "fits")]
    done = {(r.id, r.place): reply for r, reply in zip(requests, replies, strict=True)}
    by_id: dict[str, list[Any]] = {
        id: [done[id, place] for place in range(len(own))] for id, own in ensembles.items()
    }
    return {id: by_id[id] for id in saved}, {id: by_id[id] for id in new}


def _one_thread() -> AbstractContextManager[object]:
    """As on a worker, so that the result is the same. On a busy machine it is far quicker, too."""
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # the limit reaches only the libraries that are loaded
    return cast(AbstractContextManager[object], threadpool_limits(1))


def _default_workers(histories: Histories, tasks: int, plugins: Iterable[type[Plugin]]) -> int:
    values = sum(map(len, histories.collection))
    # A plugin of the user's may hold what cannot be sent to another process.
    are_built_in = all(each.__module__.partition(".")[0] in PACKAGES for each in plugins)
    if values < _FEWEST_VALUES_FOR_WORKERS or not are_built_in:
        return 0
    workers = min(affordable_workers(values), tasks)
    return workers if workers > 1 else 0


def _tasks(
    ensembles: Mapping[str, Sequence[Member]], new: Container[str], max_leads: Mapping[str, int]
) -> Iterator[_Task]:
    by_model: dict[int, list[_Request]] = {}
    for name, members in ensembles.items():
        for place, member in enumerate(members):
            unfitted = replace(member, fitted=None)
            request = _Request(name, place, unfitted, max_leads[name], name in new)
            by_model.setdefault(id(member.model), []).append(request)
    for requests in by_model.values():
        size = series_per_task(requests[0].member.model)
        yield from (_Task(requests[at : at + size]) for at in range(0, len(requests), size))


def _on_workers(tasks: Sequence[_Task], executor: Processes) -> list[_Reply]:
    progress.expect(sum(len(task.requests) for task in tasks), "fits")
    by_task = {}
    for index, reply in map_until(executor, tasks):
        if isinstance(reply, Lost):
            raise RunError(f"The refit failed. {reply.reason} Try it with 0 workers.")
        if isinstance(reply, Exception):
            raise reply
        replies, warned = reply
        for text in dict.fromkeys(warned):
            warnings.warn(text, stacklevel=4)
        progress.advance(len(replies))
        by_task[index] = replies
    return [reply for index in range(len(tasks)) for reply in by_task[index]]
