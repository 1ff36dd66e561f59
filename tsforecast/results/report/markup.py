"""Pieces of HTML. Text is escaped here, and arguments named `html` are taken as they are."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from tsforecast.results.charts import PIXEL_DENSITY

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


def image(png: bytes, description: str) -> str:
    width = int.from_bytes(png[16:20]) / PIXEL_DENSITY  # from the file's header
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img src="{source}" width="{width:.0f}" alt="{escape(description)}">'


def figure(png: bytes | None, caption: str) -> str:
    """Empty if there is no image."""
    if not png:
        return ""
    below = f'<figcaption class="hint">{escape(caption)}</figcaption>'
    return f"<figure>{image(png, 'Chart')}{below}</figure>"


def folded(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{html}</details>"
