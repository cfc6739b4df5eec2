"""The panel's small parts: notices, keys, and how the review is going."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Callable

import numpy as np
from qgis.PyQt.QtCore import QEvent, QObject, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QKeySequence, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QToolButton, QWidget

from ..core.review.outlook import Outlook, tallies
from ..core.review.queue import ReviewQueue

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


_COMMANDS = {
    Qt.Key.Key_Y: "confirm",
    Qt.Key.Key_N: "reject",
    Qt.Key.Key_M: "unsure",
    Qt.Key.Key_U: "undo",
    Qt.Key.Key_Return: "enter",
    Qt.Key.Key_Enter: "enter",
    Qt.Key.Key_A: "add",
    Qt.Key.Key_R: "redraw",
    Qt.Key.Key_S: "split",
    Qt.Key.Key_G: "switch",
    Qt.Key.Key_J: "join",
    Qt.Key.Key_D: "same",
    Qt.Key.Key_F: "flip",
    Qt.Key.Key_C: "audit",
    Qt.Key.Key_Escape: "escape",
    **{getattr(Qt.Key, f"Key_{digit}"): digit for digit in "123456789"},
}


def command_buttons(
    texts: Mapping[str, str], row: QHBoxLayout, obey: Callable[[str], None], kind: Any = QPushButton
) -> dict[str, Any]:
    """By their commands. A text may go on with a tip after a colon. The keys keep the focus."""
    buttons = {}
    for command, text in texts.items():
        label, _, tip = text.partition(": ")
        buttons[command] = button = kind(text=label, toolTip=tip, checkable=kind is QToolButton)
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setMinimumWidth(button.fontMetrics().horizontalAdvance(label) + 8)
        button.clicked.connect(lambda _=False, command=command: obey(command))
        row.addWidget(button)
    return buttons


class KeyFilter(QObject):
    """Hands `obey` the command of each key that is pressed in a `view`."""

    def __init__(self, view: QWidget, obey: Callable[[str], None]) -> None:
        super().__init__(view)
        self._obey = obey
        view.installEventFilter(self)

    def eventFilter(self, view: Any, event: Any) -> bool:
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return False
        command = _command_of(event)
        # Or QGIS's own shortcuts would take these keys.
        is_selecting = event.matches(QKeySequence.StandardKey.SelectAll) or event.text() == " "
        if event.type() == QEvent.Type.ShortcutOverride and (command or is_selecting):
            event.accept()
            return True
        # A key that is held would judge objects unseen.
        if command and not event.isAutoRepeat():
            self._obey(command)
        # A stray letter must not jump to another object.
        return bool(command or (event.text().isprintable() and event.text().strip()))


def _command_of(event: Any) -> str:
    if event.matches(QKeySequence.StandardKey.Undo):
        return "undo"
    held = Qt.KeyboardModifier
    is_plain = not event.modifiers() & (held.ControlModifier | held.AltModifier | held.MetaModifier)
    return _COMMANDS.get(event.key(), "") if is_plain else ""


_FOUND, _EXPECTED = QColor("#00b050"), QColor("#909090")


class _Curve(QWidget):
    outlook: Outlook | None = None

    def paintEvent(self, event: Any) -> None:
        if self.outlook is None:
            return
        found = np.r_[0, self.outlook.found]
        heights = np.r_[found, found[-1] + np.cumsum(self.outlook.ahead)]
        painter, box = QPainter(self), QRectF(self.rect()).adjusted(3, 3, -3, -3)
        painter.fillRect(self.rect(), QColor(128, 128, 128, 40))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        across = np.linspace(box.left(), box.right(), len(heights)).tolist()
        up = (box.bottom() - box.height() * heights / max(heights[-1], 1)).tolist()
        for part, pen in (
            (slice(len(found) - 1, None), QPen(_EXPECTED, 1.5, Qt.PenStyle.DotLine)),
            (slice(len(found)), QPen(_FOUND, 2)),
        ):
            painter.setPen(pen)
            painter.drawPolyline(QPolygonF(list(map(QPointF, across[part], up[part]))))
        painter.end()


class OutlookBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._curve, self.label, line = _Curve(), plain_label(), self.fontMetrics().height()
        self._curve.setFixedSize(4 * line, 2 * line)
        self._curve.setToolTip("Found against looked at, and dotted what is expected.")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._curve)
        layout.addWidget(self.label, 1)

    def show_for(
        self, queue: ReviewQueue | None, categories: Mapping[str, str], total: str
    ) -> None:
        """The `total` of an audit takes the place of what the list expects."""
        outlook = self._curve.outlook = Outlook.of(queue) if queue and queue.count else None
        lines = []
        if queue and outlook:
            lines = [outlook.so_far, tallies(queue, categories), total or outlook.to_come]
        self.label.setText("\n".join(filter(None, lines)))
        self._curve.update()
