"""An HTML page in one file. Everything given to it is text, and is escaped."""

from __future__ import annotations

import base64
import csv
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, Callable

from ..runtime.monitor import Monitor
from ..runtime.version import __version__

NO_MATPLOTLIB = (
    "matplotlib is missing, so the report has no pictures. Install it for the Python that QGIS "
    "uses (python3-matplotlib in OSGeo4W, Debian and Ubuntu)."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 980px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em } h2 { font-size: 1.15em; margin: 2em 0 .4em; break-after: avoid }
img { display: block; max-width: 100% }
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
        self._kept: dict[str, Any] = {}
        try:
            # Not pyplot, which is bound to the main thread.
            from matplotlib.figure import Figure
        except ImportError:
            self._figure = None
            monitor.warn(NO_MATPLOTLIB)
            self.note(NO_MATPLOTLIB)
        else:
            self._figure = Figure

    def drop_kept_figures(self) -> None:
        """Before the figures of another image, which has other bands and another shape."""
        self._kept.clear()

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def cell(text: str) -> str:
            # A number or a date must not be broken across lines.
            return f'<td class="long">{escape(text)}' if len(text) > 16 else f"<td>{escape(text)}"

        lines = ["<tr>" + "".join(f"<th>{escape(title)}</th>" for title in header) + "</tr>"]
        lines += ["<tr>" + "".join(f"{cell(str(c))}</td>" for c in row) + "</tr>" for row in rows]
        self._parts.append("<table>" + "\n".join(lines) + "</table>")

    def figure(
        self,
        description: str,
        inches: tuple[float, float],
        draw: Callable[[Any], None],
        *,
        kept: str = "",
    ) -> None:
        """`draw` fills a matplotlib figure. Keep users' text out of it: `$` starts a formula.

        A figure `kept` under a name is laid out by `draw`, which gets it again for the next of that
        name. That is several times quicker.
        """
        self._monitor.check()
        if self._figure is None:
            return
        if not kept:
            figure = self._figure(figsize=inches, constrained_layout=True)
        elif kept in self._kept:
            figure = self._kept[kept]
        else:
            figure = self._kept[kept] = self._figure(figsize=inches, constrained_layout=False)
        draw(figure)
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


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def plain_axes(axes: Any, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="#e8e8e8")
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
