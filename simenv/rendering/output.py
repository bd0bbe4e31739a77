"""Gymnasium's render modes. pygame is imported when the first frame is drawn."""

import os
from typing import Any

import numpy as np

from simenv.rendering.view import View
from simenv.timing import DT

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")


class Output:
    def __init__(self, mode: str | None) -> None:
        self.mode = mode
        self.painter: Any = None
        self.window: Any = None

    def render(self, view: View, seconds: float = DT) -> np.ndarray | None:
        from simenv.rendering.painter import Painter, to_array
        from simenv.rendering.window import Window

        self.painter = self.painter or Painter()
        if self.mode != "human":
            return to_array(self.painter.paint(view))
        self.window = self.window or Window()
        self.window.show(self.painter.paint(view), seconds)
        return None

    def close(self) -> None:
        if self.window:
            self.window.close()
        self.window = None
