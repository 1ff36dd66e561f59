"""Notes about individual series, merged so that a thousand series give one note of each kind."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from tsforecast._base.messages import quote, some

_MAX_EXAMPLES = 8


@dataclass
class _Tally:
    amount: int = 0
    total_examples: int = 0
    examples: list[str] = field(default_factory=list)


class SeriesNotes:
    """Collects findings by their message, adding up the counts and keeping a few examples."""

    def __init__(self, several_series: bool) -> None:
        self._several = several_series
        self._tallies: dict[str, _Tally] = {}

    def add(
        self,
        template: str,
        series: str,
        amount: int = 1,
        examples: Callable[[], Iterable[str]] | None = None,
        total_examples: int | None = None,
    ) -> None:
        """Record a finding in one series.

        Args:
            template: The message, which may hold `{amount}` and `{examples}`.
            series: The series' id, which is the example if `examples` is not given.
            amount: How much to add to the count. With 0, nothing is recorded.
            examples: Returns examples, such as times. Called only while more are needed.
            total_examples: How many examples exist, if that differs from `amount`.
        """
        if not amount:
            return
        tally = self._tallies.setdefault(template, _Tally())
        tally.amount += amount
        tally.total_examples += amount if total_examples is None else total_examples
        if (room := _MAX_EXAMPLES - len(tally.examples)) <= 0:
            return
        if examples is None:
            tally.examples.append(quote(series))
        else:
            owner = f" in {quote(series)}" if self._several else ""
            tally.examples += [f"{text}{owner}" for text in islice(examples(), room)]

    def notes(self) -> list[str]:
        return [
            template.format(
                amount=f"{tally.amount:,}",
                examples=some(tally.examples, _MAX_EXAMPLES, tally.total_examples),
            )
            for template, tally in self._tallies.items()
        ]
