"""Findings about single series, gathered into one note for each kind."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from tsforecast._base.messages import quote, some

_EXAMPLES = 8


@dataclass
class _Tally:
    amount: int = 0
    places: int = 0
    examples: list[str] = field(default_factory=list)


class Remarks:
    def __init__(self, several_series: bool) -> None:
        self._several = several_series
        self._tallies: dict[str, _Tally] = {}

    def add(
        self,
        template: str,
        series: str,
        amount: int = 1,
        examples: Callable[[], Iterable[str]] | None = None,
        places: int | None = None,
    ) -> None:
        """`template` may hold {amount} and {examples}. `examples` is called only if needed."""
        if not amount:
            return
        tally = self._tallies.setdefault(template, _Tally())
        tally.amount += amount
        tally.places += amount if places is None else places
        if (room := _EXAMPLES - len(tally.examples)) <= 0:
            return
        if examples is None:
            tally.examples.append(quote(series))
        else:
            owner = f" in {quote(series)}" if self._several else ""
            tally.examples += [f"{text}{owner}" for text in islice(examples(), room)]

    def notes(self) -> list[str]:
        return [
            template.format(
                amount=f"{tally.amount:,}", examples=some(tally.examples, _EXAMPLES, tally.places)
            )
            for template, tally in self._tallies.items()
        ]
