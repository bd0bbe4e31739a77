"""The settings of `render`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evaluation.inputs import PathLike, as_numbers, require_writable
from evaluation.studies.driving.description import DrivingStudy
from scenarios.checks import require_choice, require_count, require_number
from simenv.sensors.presets import SensorSpec


@dataclass(frozen=True, eq=False, kw_only=True)
class Render(DrivingStudy):
    """The settings of `render`.

    Args:
        predictor: Anything that `make_predictor` takes. Two drive the same episode, one above the other.
        sensor: One sensor.
        risk_weight: Scales the dangers of the planner `sampling` against its comfort.
        delay: Seconds until an action takes effect.
        episode: Its number within the seed.
        vehicle: With `data`, the id of the vehicle that the ego takes over, or the digits that a frame shows.
        start: With `data`, the moment of the takeover, in seconds of the recording.
        at: The time of a .png, in seconds. By default the moment with the least TTC.
        out: An .mp4, .gif or .png file. Without one a window opens.
    """

    sensor: SensorSpec = "camera"
    risk_weight: float | None = None
    delay: float = 0.0
    episode: int = 0
    vehicle: int | None = None
    start: float | None = None
    at: float | None = None
    out: PathLike | None = None

    def check(self) -> None:
        require_count("episode", self.episode, 0)
        require_number("at", self.at or 0.0)
        if self.data is None and (self.vehicle, self.start) != (None, None):
            raise ValueError("vehicle and start choose a takeover in a recording, so they need data.")
        if self.path:
            require_choice("file type", self.path.suffix.lower(), (".mp4", ".gif", ".png"))
        super().check()

    def load(self) -> None:
        self.require_one_planner("render")
        if len(self.predictors) > 2 or len(self.crossed) > len(self.predictors):
            raise ValueError(
                "render shows one episode, so it takes one predictor or two, and one scenario, sensor and "
                "noise scale."
            )
        super().load()
        if self.path:
            require_writable(self.path)
            self.path.parent.mkdir(parents=True, exist_ok=True)

    @property
    def given_parameters(self) -> dict[str, Any]:
        chosen = {"vehicle": self.vehicle, "start_s": self.start}
        return super().given_parameters | {name: each for name, each in chosen.items() if each is not None}

    @property
    def path(self) -> Path | None:
        return None if self.out is None else Path(self.out).expanduser()

    @property
    def delay_s(self) -> float:
        return as_numbers("delay", self.delay)[0]

    @property
    def risk_weights(self) -> list[float]:
        return as_numbers("risk_weight", self.risk_weight)
