"""Messages in the panel. They hold users' text, so none is read as markup."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton

_NEWS, _WARNING = "66, 165, 245", "255, 179, 0"


def plain_label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    # A long path cannot be wrapped, and must not widen the panel.
    label.setMinimumWidth(1)
    return label


class Feedback(QgsProcessingFeedback):
    """Gathers what an algorithm has to say."""

    def __init__(self, warnings: list[str]) -> None:
        super().__init__()
        self.errors: list[str] = []
        self._warnings = warnings

    def pushWarning(self, warning: str) -> None:
        self._warnings.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


class Notice(QFrame):
    """A tinted message, hidden while it is empty. It has a button if given its `action`."""

    def __init__(self, action: str = "") -> None:
        super().__init__()
        self._label, self.button = plain_label(), QPushButton(action)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(6, 2, 2, 2)
        layout.addWidget(self._label, 1)
        layout.addWidget(self.button)
        self.button.setVisible(bool(action))
        self.hide()

    @property
    def text(self) -> str:
        return str(self._label.text())

    def tell(self, text: str, tint: str = _NEWS) -> None:
        self.setStyleSheet(
            f"Notice {{ background: rgba({tint}, 60); border-radius: 3px }}"
            " QLabel { background: transparent }"
        )
        self._label.setText(text)
        self.setVisible(bool(text))

    def warn(self, text: str) -> None:
        self.tell(text, _WARNING)
