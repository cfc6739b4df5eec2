"""Messages in the panel. They hold users' text, so none is read as markup."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QWidget

_NEWS, _WARNING = "66, 165, 245", "255, 179, 0"


def plain_label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    # A long path cannot be wrapped, and must not widen the panel.
    label.setMinimumWidth(1)
    return label


def ink_of(widget: QWidget) -> QColor:
    """The colour of text. QGIS's dark theme sets it for labels, and not in every palette."""
    label = widget.findChild(QLabel, "ink") or QLabel(widget, objectName="ink", visible=False)
    label.ensurePolished()
    return label.palette().color(label.foregroundRole())


class Notice(QFrame):
    """A tinted message, hidden while it is empty. It has a button if given its `action`.

    If it is `brief`, it shows only that word, and the message as its tooltip.
    """

    def __init__(self, action: str = "", brief: str = "") -> None:
        super().__init__()
        self._label, self.button = plain_label(), QPushButton(action)
        self.text, self._brief = "", brief
        if brief:
            self._label.setWordWrap(False)
            self._label.setMinimumWidth(0)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(*((6, 0, 0, 0) if action else (6, 2, 2, 2)))
        layout.addWidget(self._label, 1)
        layout.addWidget(self.button)
        self.button.setVisible(bool(action))
        self.hide()

    def tell(self, text: str, tint: str = _NEWS) -> None:
        if text == self.text:
            return
        self.text = text
        self.setToolTip(text if self._brief else "")
        self.setStyleSheet(
            f"Notice {{ background: rgba({tint}, 60); border-radius: 3px }}"
            " QLabel { background: transparent }"
        )
        self._label.setText(self._brief or text)
        self.setVisible(bool(text))

    def warn(self, text: str) -> None:
        self.tell(text, _WARNING)
