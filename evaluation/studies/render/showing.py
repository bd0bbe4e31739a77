"""Puts the frames of an episode in a window, a video or a picture."""

from pathlib import Path
from typing import cast

import numpy as np
from PIL import Image

from scenarios.scene import PHYSICS_DT
from simenv.rendering.output import Output
from simenv.rendering.video import write_video
from simenv.rendering.view import View
from simenv.world.timing import STRIDE

FINAL_HOLD_STEPS = 10
USUAL_MOMENT_S = 3.0
"""What a picture shows if nothing comes close."""


def show(views: list[View], path: Path | None, at: float | None) -> None:
    if path is None:
        _in_a_window(views)
        return
    output = Output("rgb_array")

    def draw(view: View) -> np.ndarray:
        return cast(np.ndarray, output.render(view))

    if path.suffix.lower() != ".png":
        write_video(path, map(draw, views), round(1 / PHYSICS_DT))
        return
    closest = min(views[:-1:STRIDE], key=lambda view: (view.ttc, abs(view.time_s - USUAL_MOMENT_S)))
    chosen = closest if at is None else views[min(round(at / PHYSICS_DT), len(views) - 1)]
    Image.fromarray(draw(chosen)).save(path)


def _in_a_window(views: list[View]) -> None:
    output = Output("human", needs_display=True)
    for view in views + views[-1:] * FINAL_HOLD_STEPS:
        output.render(view, PHYSICS_DT)
        if output.window and output.window.closed:
            break
    output.close()
