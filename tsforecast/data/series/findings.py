"""Notes about single series, merged so that a thousand series give one note of each kind."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice

from tsforecast._base.messages import quote, some
from tsforecast._base.notes import Level, note

MAX_EXAMPLES = 8  # in one note, so that it stays readable


@dataclass
class _Finding:
    """One finding, added up over all series."""

    code: str
    level: Level
    series: list[str] = field(default_factory=list)
    amount: int = 0
    total_examples: int = 0
    examples: list[str] = field(default_factory=list)


@dataclass
class _Findings:
    several_series: bool
    by_template: dict[str, _Finding] = field(default_factory=dict)


_open_findings: ContextVar[_Findings] = ContextVar("findings")


@contextmanager
def merge_findings(several_series: bool) -> Iterator[None]:
    """Give one note for each kind of finding in the block, when the block ends.

    Args:
        several_series: Whether an example, such as a date, must say which series it is from.
    """
    findings = _Findings(several_series)
    token = _open_findings.set(findings)
    try:
        yield
    finally:
        _open_findings.reset(token)
    for template, finding in findings.by_template.items():
        examples = some(finding.examples, MAX_EXAMPLES, finding.total_examples)
        text = template.format(amount=f"{finding.amount:,}", examples=examples)
        note(text, code=finding.code, level=finding.level, series=finding.series)


def note_finding(
    template: str,
    series: str,
    amount: int = 1,
    examples: Callable[[], Iterable[str]] | None = None,
    total_examples: int | None = None,
    *,
    code: str,
    level: Level = Level.INFO,
) -> None:
    """Record a finding in one series, inside a `merge_findings` block.

    Args:
        template: The note's text, which may hold `{amount}` and `{examples}`.
        series: The series' id, which is the example if `examples` is not given. Empty if the
            finding is about the whole table.
        amount: How much to add to the count. With 0, nothing is recorded.
        examples: Returns examples, such as times. Called only while more are needed.
        total_examples: How many examples exist, if that differs from `amount`.
        code: The note's code.
        level: The note's level.
    """
    if not amount:
        return
    findings = _open_findings.get()
    finding = findings.by_template.setdefault(template, _Finding(code, level))
    if series and finding.series[-1:] != [series]:
        finding.series.append(series)
    finding.amount += amount
    finding.total_examples += amount if total_examples is None else total_examples
    room = MAX_EXAMPLES - len(finding.examples)
    if not room:
        return
    if examples is None:
        finding.examples.append(quote(series))
    else:
        owner = f" in {quote(series)}" if series and findings.several_series else ""
        finding.examples += [f"{text}{owner}" for text in islice(examples(), room)]


def literal(text: str) -> str:
    """Escape a user's text for a template."""
    return text.replace("{", "{{").replace("}", "}}")
