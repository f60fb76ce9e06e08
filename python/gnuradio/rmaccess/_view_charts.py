"""The live view's two charts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt5.QtWidgets import QWidget

IN_CELL, OUT_OF_CELL = QColor("#0072B2"), QColor("#E69F00")
_ALIGN = Qt.AlignmentFlag
_LEFT, _TOP, _RIGHT, _BOTTOM = 56, 28, 14, 42


class Chart(QWidget):
    """Axes, a title and a legend; subclasses draw the data."""

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__()
        self.setMinimumSize(400, 200)
        self._title, self._x_label, self._y_label = title, x_label, y_label
        self.x_range, self.y_range = (0.0, 1.0), (0.0, 1.0)

    def place(self, x: float, y: float) -> QPointF:
        (x0, x1), (y0, y1), area = self.x_range, self.y_range, self._area()
        across, up = (x - x0) / (x1 - x0), (y - y0) / (y1 - y0)
        return QPointF(area.left() + across * area.width(), area.bottom() - up * area.height())

    def draw_data(self, painter: QPainter) -> None:
        raise NotImplementedError

    def paintEvent(self, _: Any) -> None:
        painter, area = QPainter(self), self._area()
        painter.fillRect(self.rect(), Qt.GlobalColor.white)
        for axis, limits in enumerate((self.x_range, self.y_range)):
            for tick in _ticks(*limits):
                ends = (
                    [(tick, y) for y in self.y_range]
                    if axis == 0
                    else [(x, tick) for x in self.x_range]
                )
                start, end = (self.place(*point) for point in ends)
                painter.setPen(QColor("#E4E4E4"))
                painter.drawLine(start, end)
                painter.setPen(Qt.GlobalColor.black)
                box = (
                    QRectF(start.x() - 30, start.y() + 2, 60, 16)
                    if axis == 0
                    else QRectF(start.x() - 36, start.y() - 8, 32, 16)
                )
                painter.drawText(
                    box, _ALIGN.AlignCenter if axis == 0 else _ALIGN.AlignRight, f"{tick:g}"
                )
        heading = QRectF(area.left(), 4, area.width(), 20)
        painter.drawText(heading, _ALIGN.AlignLeft, self._title)
        painter.drawText(
            QRectF(area.left(), self.height() - 22, area.width(), 20),
            _ALIGN.AlignCenter,
            self._x_label,
        )
        for text, colour in ("■ outside", OUT_OF_CELL), ("■ in the cell", IN_CELL):
            painter.setPen(colour)
            painter.drawText(heading, _ALIGN.AlignRight, text)
            heading.setRight(heading.right() - painter.fontMetrics().horizontalAdvance(text) - 12)
        painter.save()
        painter.setPen(Qt.GlobalColor.black)
        painter.rotate(-90)
        painter.drawText(
            QRectF(-area.bottom(), 2, area.height(), 18), _ALIGN.AlignCenter, self._y_label
        )
        painter.restore()
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setClipRect(area)
        self.draw_data(painter)

    def _area(self) -> QRectF:
        return QRectF(self.rect()).adjusted(_LEFT, _TOP, -_RIGHT, -_BOTTOM)


class OccupancyChart(Chart):
    def __init__(self, symbols: int) -> None:
        super().__init__("Slot occupancy", "slot", "devices decoded")
        self.x_range, self.y_range = (-0.5, symbols - 0.5), (0, 4)
        self._symbols = symbols
        self.counts = np.zeros((2, symbols), int)  # all, and those in the cell

    def show_frame(self, symbols: np.ndarray, in_cell: np.ndarray) -> None:
        """symbols: (messages, copies), where each message was."""
        used = [symbols.ravel(), symbols[in_cell].ravel()]
        self.counts = np.array([np.bincount(part, minlength=self._symbols) for part in used])
        self.y_range = (0, max(4, self.counts.max() + 1, 0.95 * self.y_range[1]))
        self.update()

    def draw_data(self, painter: QPainter) -> None:
        for counts, colour in zip(self.counts, (OUT_OF_CELL, IN_CELL), strict=True):
            for slot in np.flatnonzero(counts).tolist():
                painter.fillRect(
                    QRectF(self.place(slot - 0.4, counts[slot]), self.place(slot + 0.4, 0)), colour
                )


class DeviceChart(Chart):
    def __init__(self, prefix_us: float) -> None:
        super().__init__("Decoded devices", "delay (µs)", "SNR (dB)")
        self._prefix_us = max(prefix_us, 1.0)
        self.x_range, self.y_range = (-0.1 * self._prefix_us, 1.1 * self._prefix_us), (-15, 60)
        self.points: Sequence[tuple[float, float, bool]] = []

    def show_points(self, points: Sequence[tuple[float, float, bool]]) -> None:
        """(delay in microseconds, SNR in dB, in_cell) of each device."""
        self.points = points
        delays, levels = (
            [0, self._prefix_us, *(p[0] for p in points)],
            [-10, 50, *(p[1] for p in points)],
        )
        margin = 0.05 * (max(delays) - min(delays))
        self.x_range = (min(delays) - margin, max(delays) + margin)
        self.y_range = (5 * (min(levels) // 5) - 5, 20 * (max(levels) // 20) + 20)
        self.update()

    def draw_data(self, painter: QPainter) -> None:
        painter.setRenderHint(QPainter.Antialiasing)
        # Scaled as arrays and drawn in two calls, since Python time here is taken from the decoder.
        points = np.array(self.points).reshape(-1, 3)
        origin, corner = self.place(0, 0), self.place(1, 1)
        step = corner - origin
        places = points[:, :2] * [step.x(), step.y()] + [origin.x(), origin.y()]
        for in_cell, colour in enumerate((OUT_OF_CELL, IN_CELL)):
            painter.setPen(QPen(colour, 4.5, cap=Qt.PenCapStyle.RoundCap))
            painter.drawPoints(
                QPolygonF([QPointF(*at) for at in places[points[:, 2] == in_cell].tolist()])
            )


def _ticks(low: float, high: float) -> list[float]:
    decade = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(k * decade for k in (1, 2, 5, 10) if (high - low) / (k * decade) <= 8)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
