"""A report's frame and pieces of HTML. Text is escaped; arguments named `html` are not."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from tsforecast._base.version import VERSION
from tsforecast.results.charts import PIXEL_DENSITY

_LONGEST_CELL = 500


def document(
    name: str, sections: Mapping[str, str], source: str, scripts: Sequence[str] = ()
) -> str:
    """`sections` is HTML by title; an empty one is left out. `source` is such as "3 runs"."""
    name = escape(name)
    sections = {title: html for title, html in sections.items() if html}
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = "".join(f'<a href="#{anchors[title]}">{title}</a>' for title in sections)
    body = "".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>{html}</section>'
        for title, html in sections.items()
    )
    script = "\n".join(map(_asset, ["page.js", *scripts]))
    # The browser itself then refuses every request, and every script but this one.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = f"img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    policy = f"default-src 'none'; {allowed}"
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_asset('style.css')}</style></head><body>"
        f'<header><h1>{name}</h1><nav aria-label="Sections">{links}</nav></header>'
        f"<main>{body}</main><footer>Made by tsforecast {VERSION} from {source}. Figures are "
        "rounded: the CSV files have every digit.</footer>"
        f'<script type="module">{script}</script></body></html>'
    )


def _asset(name: str) -> str:
    return (files("tsforecast.results.report") / name).read_text(encoding="utf-8")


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
