"""Writes frames to .mp4 or .gif, to play in real time."""

from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from PIL import Image


def write_video(path: Path, frames: Iterable[np.ndarray], fps: int) -> None:
    stream = iter(frames)
    first = next(stream)
    if path.suffix.lower() == ".gif":
        palette = Image.fromarray(first).quantize(128, Image.Quantize.FASTOCTREE)
        rest = (Image.fromarray(each).quantize(128, Image.Quantize.FASTOCTREE) for each in stream)
        palette.save(path, save_all=True, append_images=rest, duration=1000 // fps, loop=0)
        return
    with closing(
        imageio_ffmpeg.write_frames(str(path.resolve()), first.shape[1::-1], fps=fps, quality=7)
    ) as writer:
        writer.send(None)
        for frame in chain([first], stream):
            writer.send(frame)
