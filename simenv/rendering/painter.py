"""Paints a view on a plain surface, which needs no display."""

import math
from itertools import cycle

import numpy as np
import pygame

from predictors.timing import steps_in
from scenarios.state import HEADING, LENGTH, POSITION, SPEED, WIDTH, X, Y
from simenv.rendering.view import View
from simenv.risk.log import Thresholds
from simenv.sensors.sensor import ALL_ROUND_DEG
from simenv.shadowing import require_pygame_ce

require_pygame_ce(pygame)

FRAME_WIDTH, FRAME_HEIGHT, BAR = 1280, 368, 44
OVERSAMPLING = 2
EGO_PLACE = 0.34
"""This share of the frame shows the road behind the ego."""
SCALE_M = 20
"""The length of the scale bar."""
SHOWN_STEPS, ELLIPSE_STEPS = steps_in(3.0), (steps_in(1.0) - 1, steps_in(3.0) - 1)
"""Three seconds of each path are drawn, since five would run through the next car."""
SHOWN_CHANCE, BOLD_CHANCE = 0.1, 0.4
"""Of a mode that is drawn, and of one that is drawn thick."""
SPAN_M, SPAN_S, SPAN_LIMITS_M, VERGES_M = 55.0, 3.6, (100.0, 180.0), 7.0
"""The frame spans this distance and this time's travel."""
DASH_M, DASH_EVERY_M = 3.0, 12.0
RADIUS_90 = math.sqrt(-2.0 * math.log(0.1))

Colour = tuple[int, int, int]
PANEL, VERGE, ASPHALT, PAINT = (17, 21, 28), (28, 37, 36), (48, 53, 62), (150, 155, 163)
TEXT, FAINT, ALARM = (236, 239, 244), (160, 168, 180), (255, 92, 92)
CHOSEN_LANE = (50, 78, 68)
EGO, CAR, DETECTION, FORECAST, FUTURE = (
    (74, 222, 128),
    (176, 186, 200),
    (255, 110, 199),
    (255, 183, 64),
    (96, 190, 255),
)
COVERAGE = ((130, 200, 200), (190, 160, 240), (220, 210, 130), (230, 150, 140))
"""The colours of a car's sensors, in turn."""
COVERAGE_ALPHA = 26
ARC_POINTS = 181
FURTHEST_ARC_M = 250.0
"""A longer range lies outside every frame."""
LEGEND = (
    (EGO, "box", "ego and its plan"),
    (CHOSEN_LANE, "box", "its chosen lane"),
    (CAR, "box", "true car"),
    (DETECTION, "dots", "noisy detections"),
    (FORECAST, "line", "3 s forecast, with 90% regions at 1 s and 3 s"),
    (FUTURE, "line", "true future"),
)

DETECTION_RADII, FAR_PIXELS = (3.4, 2.2, 1.8, 1.5, 1.2), 1e4


class Painter:
    def __init__(self) -> None:
        self.canvas = pygame.Surface(
            (FRAME_WIDTH * OVERSAMPLING, (FRAME_HEIGHT - 2 * BAR) * OVERSAMPLING), depth=32
        )
        self.scale, self.corner = 1.0, np.zeros(2)

    def paint(self, view: View) -> pygame.Surface:
        self._aim(view)
        self._road(view)
        self._coverage(view)
        self._regions(view)
        for path in view.true_future:
            self._path(path[: SHOWN_STEPS + 1], FUTURE, 2, ELLIPSE_STEPS[-1] + 1)
        for track, mode in np.argwhere(view.probabilities > SHOWN_CHANCE):
            self._path(
                view.means[track, mode, :SHOWN_STEPS],
                FORECAST,
                2 if view.probabilities[track, mode] > BOLD_CHANCE else 1,
                ELLIPSE_STEPS[-1],
            )
        if view.plan is not None:
            self._path(view.plan[:SHOWN_STEPS], EGO, 3, SHOWN_STEPS - 1)
        for index in np.flatnonzero(~np.isnan(view.states[:, X]))[::-1]:
            self._car(view.states[index], view.sizes[index], CAR if index else ALARM if view.ending else EGO)
        for age, radius in enumerate(DETECTION_RADII, start=1):
            for point in view.detections[~np.isnan(view.detections[:, -age, X]), -age]:
                pygame.draw.circle(self.canvas, DETECTION, self._pixels(point), radius * OVERSAMPLING)
        frame = pygame.Surface((FRAME_WIDTH, FRAME_HEIGHT), depth=32)
        frame.fill(PANEL)
        frame.blit(pygame.transform.smoothscale(self.canvas, (FRAME_WIDTH, FRAME_HEIGHT - 2 * BAR)), (0, BAR))
        # Fonts do not outlive `pygame.quit()`, which anyone may have called since the last frame.
        pygame.font.init()
        self._labels(frame, view, pygame.font.Font(None, 18))
        self._readout(frame, view, pygame.font.Font(None, 28))
        self._legend(frame, pygame.font.Font(None, 23))
        return frame

    def _aim(self, view: View) -> None:
        lanes, (width, height) = view.scene.road.lanes, self.canvas.get_size()
        span = np.clip(SPAN_M + SPAN_S * view.scene.vehicles["speed"][0], *SPAN_LIMITS_M)
        self.scale = min(width / span, height / (lanes[0].centre - lanes[-1].centre + VERGES_M))
        middle = (lanes[0].centre + lanes[-1].centre) / 2
        self.corner = np.array(
            [view.states[0, X] - EGO_PLACE * width / self.scale, middle + height / 2 / self.scale]
        )

    def _pixels(self, points: np.ndarray | list) -> list:
        return np.clip(
            (np.asarray(points, float) - self.corner) * (self.scale, -self.scale), -FAR_PIXELS, FAR_PIXELS
        ).tolist()

    def _road(self, view: View) -> None:
        self.canvas.fill(VERGE)
        left, origin = self.corner[0], view.scene.origin_x
        right, lanes = left + self.canvas.get_width() / self.scale, view.scene.road.lanes
        spans = [(max(lane.start - origin, left), min(lane.end - origin, right)) for lane in lanes]
        chosen = None if view.plan is None else lanes[int(view.scene.road.lane_of(view.plan[-1:, Y])[0])]
        for lane, (start, end) in zip(lanes, spans, strict=True):
            top, bottom = lane.centre + lane.width / 2 + 0.1, lane.centre - lane.width / 2 - 0.1
            self._strip(start, end, top, bottom, ASPHALT)
            if lane is chosen:
                self._strip(max(start, view.states[0, X]), end, top, bottom, CHOSEN_LANE)
        self._marking(*spans[0], lanes[0].centre + lanes[0].width / 2)
        for lane, (start, end), (beside_start, beside_end) in zip(
            lanes, spans, [*spans[1:], (right, right)], strict=True
        ):
            y = lane.centre - lane.width / 2
            self._marking(start, min(beside_start, end), y)
            self._marking(max(beside_end, start), end, y)
            for x in np.arange(left // DASH_EVERY_M * DASH_EVERY_M, right, DASH_EVERY_M):
                self._marking(max(x, beside_start), min(x + DASH_M, beside_end), y)

    def _strip(self, start: float, end: float, top: float, bottom: float, colour: Colour) -> None:
        if start < end:
            corners = [(start, top), (end, top), (end, bottom), (start, bottom)]
            pygame.draw.polygon(self.canvas, colour, self._pixels(corners))

    def _marking(self, start: float, end: float, y: float) -> None:
        if start < end:
            pygame.draw.lines(self.canvas, PAINT, False, self._pixels([(start, y), (end, y)]), 3)

    def _coverage(self, view: View) -> None:
        """The border of what each sensor covers. Unless it sees all round, that sector is tinted too."""
        for sensor, colour in zip(view.sensors, cycle(COVERAGE)):
            half = sensor.field_of_view_deg / 2
            angles = np.radians(sensor.direction_deg + np.linspace(-half, half, ARC_POINTS))
            offsets = min(sensor.range_m, FURTHEST_ARC_M) * np.column_stack([np.cos(angles), np.sin(angles)])
            sector = sensor.field_of_view_deg < ALL_ROUND_DEG
            outline = self._pixels(
                view.states[0, POSITION] + np.vstack([offsets, np.zeros((int(sector), 2))])
            )
            if sector:
                layer = pygame.Surface(self.canvas.get_size(), pygame.SRCALPHA)
                pygame.draw.polygon(layer, (*colour, COVERAGE_ALPHA), outline)
                self.canvas.blit(layer, (0, 0))
            pygame.draw.lines(self.canvas, colour, True, outline, OVERSAMPLING)

    def _regions(self, view: View) -> None:
        layer = pygame.Surface(self.canvas.get_size(), pygame.SRCALPHA)
        angles = np.linspace(0.0, 2.0 * math.pi, 48)
        circle, outlines = RADIUS_90 * np.stack([np.cos(angles), np.sin(angles)]), []
        for track, mode in sorted(
            np.argwhere(view.probabilities > SHOWN_CHANCE).tolist(),
            key=lambda at: view.probabilities[tuple(at)],
        ):
            weight = view.probabilities[track, mode]
            for step in ELLIPSE_STEPS:
                xx, xy, yy = view.covariances[track, mode, step].astype(float)
                outline = self._pixels(
                    view.means[track, mode, step] + (np.linalg.cholesky([[xx, xy], [xy, yy]]) @ circle).T
                )
                pygame.draw.polygon(layer, (*FORECAST, int(14 + 26 * weight)), outline)
                outlines.append((outline, weight))
        for outline, weight in outlines:
            pygame.draw.lines(layer, (*FORECAST, int(50 + 90 * weight)), True, outline, 2)
        self.canvas.blit(layer, (0, 0))

    def _path(self, points: np.ndarray, colour: Colour, width: int, end: int) -> None:
        if not np.isnan(points).any():
            pygame.draw.lines(self.canvas, colour, False, self._pixels(points), width * OVERSAMPLING)
            pygame.draw.circle(self.canvas, colour, self._pixels(points[end]), (width + 1.5) * OVERSAMPLING)

    def _car(self, state: np.ndarray, size: np.ndarray, colour: Colour) -> None:
        cos, sin = math.cos(state[HEADING]), math.sin(state[HEADING])

        def box(rear: float, front: float, half: float) -> list:
            corners = np.array([(rear, half), (front, half), (front, -half), (rear, -half)])
            return self._pixels(state[POSITION] + corners @ np.array([[cos, sin], [-sin, cos]]))

        nose, half = size[LENGTH] / 2, size[WIDTH] / 2
        pygame.draw.polygon(self.canvas, colour, box(-nose, nose, half))
        pygame.draw.polygon(self.canvas, PANEL, box(-nose, nose, half), 2)
        pygame.draw.polygon(self.canvas, ASPHALT, box(nose - 1.5, nose - 1.0, 0.75 * half))

    def _labels(self, frame: pygame.Surface, view: View, font: pygame.font.Font) -> None:
        """Each vehicle's id behind it, the scale, and the key to the sensors."""
        for label, state, size in zip(view.labels, view.states, view.sizes, strict=False):
            if not np.isnan(state[X]):
                x, y = np.divide(self._pixels(state[POSITION] - (size[LENGTH] / 2, 0.0)), OVERSAMPLING)
                text = font.render(label, True, TEXT)
                frame.blit(text, text.get_rect(midright=(x - 4, BAR + y + 1)))
        length, y = SCALE_M * self.scale / OVERSAMPLING, FRAME_HEIGHT - BAR - 10
        pygame.draw.lines(frame, FAINT, False, [(16, y - 4), (16, y), (16 + length, y), (16 + length, y - 4)])
        right = frame.blit(font.render(f"{SCALE_M} m", True, FAINT), (22 + length, y - 9)).right
        for sensor, colour in zip(view.sensors, cycle(COVERAGE)):
            name = sensor.name[:30].replace("\0", "") if len(view.sensors) > 1 else "sensor"
            words = f"{name}: {sensor.range_m:g} m, {sensor.field_of_view_deg:g}°"
            right = frame.blit(font.render(words, True, colour), (right + 28, y - 9)).right

    def _readout(self, frame: pygame.Surface, view: View, font: pygame.font.Font) -> None:
        ttc = view.ttc
        danger = view.ending or ttc < Thresholds.critical_ttc_s
        frame.blit(font.render(view.title[:70].replace("\0", ""), True, TEXT), (16, 13))
        frame.blit(font.render(f"{view.time_s:.1f} s", True, FAINT), (FRAME_WIDTH - 400, 13))
        frame.blit(font.render(f"{view.states[0, SPEED]:.1f} m/s", True, TEXT), (FRAME_WIDTH - 305, 13))
        label = view.ending or (f"TTC {ttc:.1f} s" if math.isfinite(ttc) else "TTC over 10 s")
        frame.blit(font.render(label, True, ALARM if danger else TEXT), (FRAME_WIDTH - 175, 13))

    def _legend(self, frame: pygame.Surface, font: pygame.font.Font) -> None:
        x, y = 16, FRAME_HEIGHT - BAR // 2
        for colour, shape, words in LEGEND:
            if shape == "dots":
                for step in range(3):
                    pygame.draw.aacircle(frame, colour, (x + 3 + 9 * step, y), 2 + step)
            else:
                height = 12 if shape == "box" else 3
                pygame.draw.rect(frame, colour, (x, y - height // 2, 26, height))
            x = frame.blit(font.render(words, True, FAINT), (x + 34, y - 7)).right + 34


def to_array(frame: pygame.Surface) -> np.ndarray:
    return np.ascontiguousarray(pygame.surfarray.array3d(frame).swapaxes(0, 1))
