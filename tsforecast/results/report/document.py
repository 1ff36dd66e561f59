"""The frame of a report: its head, its links to the sections, and its footer."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

from tsforecast._base.version import VERSION


def document(
    name: str, sections: Mapping[str, str], source: str, scripts: Sequence[str] = ()
) -> str:
    """`sections` is HTML by title; an empty one is left out. `source` is such as "3 runs"."""
    name, sections = escape(name), {title: html for title, html in sections.items() if html}
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = "".join(f'<a href="#{anchors[title]}">{title}</a>' for title in sections)
    body = "".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>{html}</section>'
        for title, html in sections.items()
    )
    script = "\n".join(map(_asset, scripts))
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
