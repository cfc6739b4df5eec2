"""An HTML page in one file. All that is given to it as text is escaped."""

from __future__ import annotations

import base64
import csv
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, Callable

from ..runtime.monitor import Monitor
from ..runtime.version import __version__

NO_MATPLOTLIB = (
    "matplotlib is missing, so the report has no plots. Install it for the Python that QGIS "
    "uses (python3-matplotlib in OSGeo4W, Debian and Ubuntu)."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 980px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em } h2 { font-size: 1.15em; margin: 2em 0 .4em; break-after: avoid }
img, svg { max-width: 100%; height: auto; vertical-align: top } .lead { font-size: 1.25em }
figure { display: inline-block; margin: 0 6px 8px 0; vertical-align: top; break-inside: avoid }
figure img + img { margin-left: 3px } figcaption { width: 0; min-width: 100%; font-size: .85em }
.facts td { text-align: left; white-space: normal; vertical-align: top }
.facts td:first-child { width: 14em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .55em; border-bottom: 1px solid #ddd; text-align: right }
th { overflow-wrap: normal } td { white-space: nowrap } td.long { white-space: normal }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.note, footer { color: #666; font-size: .9em } footer { margin-top: 3em }
"""
_DOTS_PER_INCH, _CSS_PIXELS_PER_INCH = 130, 96


class Page:
    def __init__(self, title: str, monitor: Monitor) -> None:
        self._title, self._monitor = escape(title), monitor
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, *, lead: bool = False) -> None:
        self._parts.append(('<p class="lead">' if lead else "<p>") + f"{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def cell(text: str) -> str:
            # A number or a date must not be broken across lines.
            return f'<td class="long">{escape(text)}' if len(text) > 16 else f"<td>{escape(text)}"

        lines = ["<tr>" + "".join(f"<th>{escape(title)}</th>" for title in header) + "</tr>"]
        lines += ["<tr>" + "".join(f"{cell(str(c))}</td>" for c in row) + "</tr>" for row in rows]
        self._parts.append("<table>" + "\n".join(lines) + "</table>")

    def facts(self, rows: Iterable[tuple[str, str]]) -> None:
        lines = (f"<tr><td>{escape(name)}</td><td>{escape(text)}</td></tr>" for name, text in rows)
        self._parts.append('<table class="facts">' + "\n".join(lines) + "</table>")

    def pictures(self, captioned: Iterable[tuple[str, str]]) -> None:
        """Side by side. Each is markup from `figures`, and a text."""
        figures = (
            f"<figure>{picture}<figcaption>{escape(caption)}</figcaption></figure>"
            for picture, caption in captioned
            if picture
        )
        self._parts.append(f"<div>{''.join(figures)}</div>")

    def figure(
        self, description: str, inches: tuple[float, float], draw: Callable[[Any], None]
    ) -> None:
        """`draw` fills a matplotlib figure. Keep users' text out of it: `$` starts a formula."""
        self._monitor.check()
        try:
            # Not pyplot, which is bound to the main thread.
            from matplotlib.figure import Figure
        except ImportError:
            self._monitor.warn(NO_MATPLOTLIB)
            self.note(NO_MATPLOTLIB)
            return
        draw(figure := Figure(figsize=inches, constrained_layout=True))
        picture = io.BytesIO()
        # New each time, since older matplotlib writes into them.
        png: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, **png)
        self._parts.append(
            f'<img alt="{escape(description)}" width="{inches[0] * _CSS_PIXELS_PER_INCH:.0f}" '
            f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
        )

    def write(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{self._title}</title><style>{_STYLE}</style>'
        body = "\n".join([*self._parts, f"<footer>RX Anomaly Detection {__version__}</footer>"])
        page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'
        path.write_text(page, encoding="utf-8", errors="replace")


def as_xml(text: str) -> str:
    return escape(re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
