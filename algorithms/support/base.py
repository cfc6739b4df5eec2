"""What every algorithm shares: its description, parameter checks, and errors as messages."""

from __future__ import annotations

import re
import shutil
import time
from collections.abc import Iterator
from functools import cache
from html import escape
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingUtils,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QIcon, QTextDocument

from ...core import Monitor, RxError
from ...core.runtime.staging import Staging
from . import desktop
from .desktop import dispensable, let_a_batch_end, under_way
from .inputs import Inputs
from .outputs import LayerOutputs
from .parameter_types import fault_in
from .provider_base import ICONS

Parameters = Iterator[Parameter]
Results = dict[str, Any]
# The Toolbox sorts its groups by name, so the names are chosen to keep this order.
START = ("onestep", "Find objects (start here)")
DETECTORS = ("detectors", "RX detectors (score maps)")
SCORE_TOOLS = ("scores", "Score and list tools")
TRUTH_TOOLS = ("truth", "Testing with ground truth")


class Algorithm(QgsProcessingAlgorithm):
    """`HELP` is plain text, with blank lines between paragraphs. `NUMBERS` are the results."""

    ID: ClassVar[str]
    NAME: ClassVar[str]
    GROUP: ClassVar[tuple[str, str]]
    ICON: ClassVar[str]
    TAGS: ClassVar[str]
    HELP: ClassVar[str]
    NUMBERS: ClassVar[dict[str, str]] = {}
    # The page of the manual that Help opens, under docs. By default it is the reference.
    GUIDE: ClassVar[str] = ""

    def declare_parameters(self) -> Parameters:
        raise NotImplementedError

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        """Write the outputs, and return the values of `NUMBERS`."""
        raise NotImplementedError

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.NAME

    def groupId(self) -> str:
        return self.GROUP[0]

    def group(self) -> str:
        return self.GROUP[1]

    def tags(self) -> list[str]:
        return f"anomaly,anomalies,rx,hyperspectral,multispectral,{self.TAGS}".split(",")

    def svgIconPath(self) -> str:
        return str(ICONS / f"{self.ICON}.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def paragraphs(self) -> list[str]:
        return [" ".join(paragraph.split()) for paragraph in self.HELP.split("\n\n")]

    def shortDescription(self) -> str:
        return self.paragraphs()[0].split(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        # QGIS writes help in dark grey, even in a dark theme.
        is_dark = desktop.is_there() and QgsApplication.themeName() == "Night Mapping"
        form = '<span style="color: #ddd">{}</span>' if is_dark else "{}"
        return "\n".join(form.format(escape(text, quote=False)) for text in self.paragraphs())

    def helpUrl(self) -> str:
        return help_url(self.ID, self.NAME, self.GUIDE) if desktop.is_there() else ""

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.declare_parameters():
            self.addParameter(parameter)
        for name, description in self.NUMBERS.items():
            self.addOutput(QgsProcessingOutputNumber(name, description))

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        for definition in self.parameterDefinitions():
            fault = fault_in(definition, parameters.get(definition.name()), context)
            if fault:
                return False, self._for_reader(fault)
        return True, ""

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> Results:
        feedback = feedback or QgsProcessingFeedback()
        try:
            with under_way(feedback):
                return self._run(parameters, context, self._monitor_for(feedback))
        except RxError as error:
            # Its traceback would keep GDAL objects alive, perhaps until after GDAL has shut down.
            message = str(error.with_traceback(None))
        except MemoryError:
            message = "Out of memory. Close other programs, lower RANK, or learn from fewer pixels."
        let_a_batch_end()
        raise QgsProcessingException(self._for_reader(message))

    def _monitor_for(self, feedback: QgsProcessingFeedback) -> Monitor:
        def progress(fraction: float) -> bool:
            feedback.setProgress(100 * fraction)
            return not feedback.isCanceled()

        def warn(message: str) -> None:
            feedback.pushWarning(self._for_reader(message))

        def info(message: str) -> None:
            feedback.pushInfo(self._for_reader(message))

        return Monitor(progress=progress, info=info, warn=warn, stage=feedback.setProgressText)

    def _for_reader(self, message: str) -> str:
        """Messages name parameters by their ids, as scripts do. A dialog shows only labels."""
        if not desktop.is_there():
            return message
        definitions = {definition.name(): definition for definition in self.parameterDefinitions()}
        advanced = []

        def labelled(word: re.Match[str]) -> str:
            if (definition := definitions.get(word[0])) is None:
                return word[0]
            label = re.sub(r"^Or (as |in )?| \(.*|, in \w+( across)?", "", definition.description())
            label = f"“{label[:1].upper()}{label[1:]}”"
            if definition.flags() & Parameter.Flag.FlagAdvanced and label not in advanced:
                advanced.append(label)
            return label

        # Not inside a path or a name of the user's.
        message = re.sub(r"(?<![^\s(])[A-Z][A-Z_]+(?=[,.:;)]*(\s|$)|'s)", labelled, message)
        verb = "is" if len(advanced) == 1 else "are"
        where = f"\n{' and '.join(advanced)} {verb} under Advanced Parameters."
        return message + where if advanced else message

    def _run(self, parameters: Any, context: QgsProcessingContext, monitor: Monitor) -> Results:
        start = time.perf_counter()
        # Models skip this check, and QGIS would put a default in place of a bad value.
        acceptable, fault = self.checkParameterValues(parameters, context)
        if not acceptable:
            raise RxError(fault)
        with Staging() as staging:
            inputs = Inputs(self, parameters, context, staging, monitor)
            outputs = LayerOutputs(inputs)
            numbers = self.work(inputs, outputs, monitor)
            outputs.write_styles()
            outputs.refresh_open_layers()
            monitor.advance(1)
        outputs.load_styled()
        scored = f": {numbers['VALID_PIXELS']:,} pixels scored" if "VALID_PIXELS" in numbers else ""
        monitor.info(f"Done in {time.perf_counter() - start:.1f} s{scored}.")
        return {**outputs.destinations, **numbers}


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
        target = f"reference/algorithms.html#{_anchor(f'{algorithm} {title}')}"
        target = f"{guide}.html" if guide else target
        page.write_text(f'<meta http-equiv="refresh" content="0; url={target}">', "utf-8")
        return str(QUrl.fromLocalFile(str(page)).toString())
    return ""


@cache
def _folder() -> Path:
    """A browser would show Markdown as plain text, or only offer to save it."""
    folder = Path(QgsProcessingUtils.tempFolder(), "rx_anomaly_manual")
    shutil.copytree(_DOCS, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for source in folder.rglob("*.md"):
        source.with_suffix(".html").write_text(_as_html(source.read_text("utf-8")), "utf-8")
    return folder


def _as_html(markdown: str) -> str:
    document = QTextDocument()
    document.setMarkdown(re.sub(r"(\]\([\w./]+)\.md", r"\1.html", markdown))

    def with_anchor(heading: re.Match[str]) -> str:
        return f'<a id="{_anchor(re.sub("<[^>]*>", "", heading[0]))}"></a>{heading[0]}'

    html = re.sub(r"<h\d.*?</h\d>", with_anchor, document.toHtml())
    return html.replace("</head>", f'<meta charset="utf-8">{_STYLE}</head>')


def _anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).strip().replace(" ", "-")
