import gymnasium
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from PIL import Image

import evaluation
import simenv
from simenv.rendering import painter
from simenv.rendering.window import Window


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)


def test_a_frame_shows_every_layer_with_no_display():
    env = gymnasium.make("simenv/CutIn-v0", sensor="camera", render_mode="rgb_array")
    simenv.make_planner("sampling", env)(env.reset(seed=0)[0])
    road = env.render()[painter.BAR : -painter.BAR].astype(int)
    for colour in (
        painter.EGO,
        painter.CAR,
        painter.DETECTION,
        painter.FORECAST,
        painter.FUTURE,
        painter.ASPHALT,
    ):
        assert (np.abs(road - colour).max(-1) < 12).sum() > 20


def test_videos_last_as_long_as_the_episode(tmp_path):
    for name in ("a.mp4", "a.gif"):
        evaluation.render(parameters={"duration_s": 1.0}, out=tmp_path / name)
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "a.mp4")[0] == 11
    assert next(imageio_ffmpeg.read_frames(tmp_path / "a.mp4"))["fps"] == 10
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (11, 100)


def test_the_window_pauses_steps_speeds_up_and_closes(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    window, frame = Window(), pygame.Surface((4, 4))

    def press(*keys):
        for key in keys:
            pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
        window.show(frame, 0.001)
        return window.paused, window.speed, window.closed

    assert press(pygame.K_SPACE, pygame.K_RIGHT) == (True, 1.0, False)
    assert press(pygame.K_SPACE, pygame.K_UP) == (False, 2.0, False)
    assert press(pygame.K_ESCAPE)[2]


def test_without_a_display_a_window_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match="--out"):
        Window()
