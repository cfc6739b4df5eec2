"""The manual that comes with the plugin, as pages for the dialogs' Help buttons."""

from __future__ import annotations

import re
import shutil
from functools import cache
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QTextDocument

from .desktop import dispensable

_DOCS = Path(__file__).parents[2] / "docs"
_STYLE = (
    "<style>body { max-width: 60em; margin: 2em auto; line-height: 1.4 } img { max-width: 100% } "
    "h2, h3 { margin-top: 1em !important } pre, pre * { font-family: monospace !important } "
    "table { border-collapse: collapse } td { padding: 0.3em !important }</style>"
)


def help_url(algorithm: str, title: str, guide: str) -> str:
    """The URL of a page that redirects to the `guide`, or else to the algorithm's reference.

    It has to redirect, because Windows drops the anchor of a file's URL.
    """
    with dispensable("Writing the help pages"):
        page = _folder() / f"{algorithm}-help.html"
        target = f"algorithms.html#{_anchor(f'{algorithm} {title}')}"
        target = f"{guide}.html" if guide else target
        page.write_text(f'<meta http-equiv="refresh" content="0; url={target}">', "utf-8")
        return str(QUrl.fromLocalFile(str(page)).toString())
    return ""


@cache
def _folder() -> Path:
    """A browser would show Markdown as plain text, or only offer to save it."""
    folder = Path(QgsProcessingUtils.tempFolder(), "rx_anomaly_manual")
    folder.mkdir(exist_ok=True)
    for source in _DOCS.glob("*.md"):
        (folder / f"{source.stem}.html").write_text(_as_html(source.read_text("utf-8")), "utf-8")
    shutil.copytree(_DOCS / "pictures", folder / "pictures", dirs_exist_ok=True)
    return folder


def _as_html(markdown: str) -> str:
    document = QTextDocument()
    document.setMarkdown(re.sub(r"(\]\(\w+)\.md", r"\1.html", markdown))

    def with_anchor(heading: re.Match[str]) -> str:
        return f'<a id="{_anchor(re.sub("<[^>]*>", "", heading[0]))}"></a>{heading[0]}'

    html = re.sub(r"<h\d.*?</h\d>", with_anchor, document.toHtml())
    return html.replace("</head>", f'<meta charset="utf-8">{_STYLE}</head>')


def _anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).strip().replace(" ", "-")
