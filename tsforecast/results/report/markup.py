"""Pieces of HTML. Text is escaped here, and arguments named `html` are taken as they are."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from tsforecast.results.charts import Chart, svg

_LONGEST_CELL = 500


def _prose(text: str) -> str:
    """Messages put study keys and commands between backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{_prose(text)}</p>' if style else f"<p>{_prose(text)}</p>"


def hint(text: str) -> str:
    return paragraph(text, "hint")


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{_prose(text)}</li>" for text in texts) + "</ul>"


def table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    """The first row is the header."""

    def cells(tag: str, row: Sequence[str]) -> str:
        texts = (escape(text[:_LONGEST_CELL]) for text in row)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows[1:])
    return (
        f'<div class="scroll"><table class="{style}"><thead>{cells("th", rows[0])}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def meters(shares: Mapping[str, float]) -> str:
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td><meter value="{share:.3f}" aria-label="{escape(name)}">'
        f"</meter></td><td>{share:.0%}</td></tr>"
        for name, share in shares.items()
    )
    return f'<div class="scroll"><table>{rows}</table></div>'


def figure(charts: Sequence[Chart] | None, caption: str = "") -> str:
    """Charts side by side where there is room. Empty if there are none."""
    if not charts:
        return ""
    size = (330, 220) if len(charts) > 2 else (440, 260)
    drawn = "".join(svg(chart, *size) for chart in charts)
    below = f'<figcaption class="hint">{escape(caption)}</figcaption>' if caption else ""
    return f'<figure><div class="charts">{drawn}</div>{below}</figure>'


def folded(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{html}</details>"
