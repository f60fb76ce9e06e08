"""The Live View block."""

from __future__ import annotations

import os
import sys
from collections import deque
from typing import Any

from rmaccess import Format, InputError

from ._guard import GuardedBlock, guarded
from .channel_emulator import channel_emulator

_SNAPSHOTS = 8
_SCORED_FRAMES = 50


class live_view(GuardedBlock):
    """Shows slot occupancy, devices by delay and SNR, the latest messages and running error rates.

    Under free timing it shows the messages by time and frequency instead of by slot and delay.
    Connect the decoder's `snapshots` to `decoded`, and a Score block's `score` to `score`. It only
    keeps the last few messages and draws on a timer, so it cannot hold the decoder up.

    emulator: adds sliders for that block's background device count and SNR.
    `widget` is the Qt widget.
    """

    def __init__(self, fmt: Format, *, emulator: channel_emulator | None = None) -> None:
        super().__init__("rmaccess_live_view", in_sig=None, out_sig=None)
        self.add_input_port("decoded", self._on_decoded)
        self.add_input_port("score", self._on_score)
        self._snapshots: deque[Any] = deque(maxlen=_SNAPSHOTS)
        self._scores: deque[Any] = deque(maxlen=_SCORED_FRAMES + 1)
        self._application = _application()
        from ._view_window import ViewWindow  # so that headless use needs no Qt

        self.widget = ViewWindow(fmt, self._snapshots, self._scores, emulator, self.fail)
        self._was_shown = False

    def keep_open(self) -> bool:
        """For programs with no Qt event loop: call often. False once the window has been closed."""
        if not self._was_shown:
            self._was_shown = True
            self.widget.show()
        self._application.processEvents()
        return bool(self.widget.isVisible())

    @guarded
    def _on_decoded(self, summary: Any) -> None:
        self._snapshots.append(summary)

    @guarded
    def _on_score(self, totals: Any) -> None:
        self._scores.append(totals)


def _application() -> Any:
    try:
        from PyQt5.QtWidgets import QApplication

        from . import _view_charts  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"the live view needs PyQt5 and pyqtgraph, as GNU Radio's Qt blocks do: {error}"
        ) from None
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if not QApplication.instance() and sys.platform == "linux" and not has_screen:
        raise InputError("the live view needs a display, and DISPLAY is not set")  # Qt would abort
    return QApplication.instance() or QApplication(["gr-rmaccess"])
