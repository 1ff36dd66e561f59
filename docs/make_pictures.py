"""Redraws the pictures of the README and the worked examples: `make pictures`.

Each example's own Python code draws its pictures. The others are screenshots, which need Chromium:
of the report that the README's first command writes, and of that of the panel example.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
EXAMPLES = [
    page for page in sorted(DOCS.glob("examples/*.md")) if b"../images/" in page.read_bytes()
]
_WINDOW = {"width": 1100, "height": 848}


def draw_example(page: Path, folder: Path) -> list[Path]:
    """Run a page's Python blocks as one script in `folder`. Returns the pictures that it shows."""
    text = page.read_text(encoding="utf-8")
    _python(folder, "-c", _script(text))
    return [folder / name for name in re.findall(r"\(\.\./images/([\w-]+\.png)\)", text)]


def draw_reports(folder: Path) -> list[Path]:
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    command = re.findall(r"^tsforecast auto .*", readme, re.MULTILINE)[0]
    _python(folder, "-m", *shlex.split(command, comments=True), "--out", "report")
    panel = _script((DOCS / "examples/panel.md").read_text(encoding="utf-8"))
    _python(folder, "-c", f"{panel}\nstudy.run('viewer')")
    return [_screenshot(folder / run) for run in ("report", "viewer")]


def _script(page: str) -> str:
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL))


def _screenshot(run: Path) -> Path:
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport=_WINDOW, offline=True)
        page.goto((run / "report.html").as_uri(), wait_until="networkidle")
        page.screenshot(path=run.with_suffix(".png"))
        browser.close()
    return run.with_suffix(".png")


def _python(folder: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, timeout=600)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        pictures = [each for page in EXAMPLES for each in draw_example(page, Path(scratch))]
        for picture in [*pictures, *draw_reports(Path(scratch))]:
            print("Drew", shutil.copy(picture, DOCS / "images"))
