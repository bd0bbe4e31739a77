"""The search for what a sensor must reach: its jobs, and what they found."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.runs.folder import RunFolder, key_of
from evaluation.runs.workers import Workers
from evaluation.statistics.bounds import Evidence
from evaluation.statistics.intervals import per_cluster, rate_interval
from evaluation.statistics.paired import SIGNIFICANCE
from evaluation.studies.driving.pooled import CALM, REAL, PooledDrive
from evaluation.studies.stress.description import Stress
from evaluation.studies.stress.ladder import Climb, climb
from simenv.sensors.settings import setting_called, with_settings

LADDERS = "ladders"
"""The manifest's entry."""
HANGING_BACK = 0.95
"""Under this share of the reference driver's progress, the verdict warns of the lost pace."""
REQUIREMENT = {
    **dict.fromkeys(("predictor", "setting"), pl.String),
    **dict.fromkeys(("value", "collision_rate", "upper_bound"), pl.Float64),
    "n": pl.Int64,
    **dict.fromkeys(("calm_progress", "not_shown_at"), pl.Float64),
    "episodes_needed": pl.Int64,
}
Row = dict[str, Any]


@dataclass
class Ladder:
    """One predictor behind a sensor whose `setting` takes these `values`, the strongest first."""

    predictor: str
    setting: str
    values: list[float]
    held: dict[str, float]
    """In a map, the value of the other setting."""
    risk: float
    """Of each look at a setting."""
    first: int
    """The episodes of the first round."""
    rounds: list[int]
    """For each value, the last round that has been driven."""

    def key(self, place: int, traffic: str = REAL) -> str:
        return key_of("requirement", traffic, self.predictor, self.settings(place))

    def settings(self, place: int) -> dict[str, float]:
        return self.held | {self.setting: self.values[place]}

    def job(self, study: Stress, place: int, number: int = 0, traffic: str = REAL) -> PooledDrive:
        """The episodes of the value at `place`, up to the round of this `number`."""
        sensor = with_settings(study.whole_sensor, self.settings(place)).name
        cell = study.crossed[0]._replace(predictor=self.predictor, scenario=POOLED, sensor=sensor)
        return PooledDrive(cell, self.key(place, traffic), self.first * 2**number, traffic=traffic)

    def episodes(self, folder: RunFolder, place: int, number: int, traffic: str = REAL) -> pl.DataFrame:
        count = self.first * 2**number
        return folder.read(self.key(place, traffic), count).head(count)

    def evidence(self, folder: RunFolder, place: int, number: int) -> Evidence | None:
        """An episode in which the predictor fails counts as a crash."""
        if number > self.rounds[place]:
            return None
        table = self.episodes(folder, place, number)
        return Evidence.of(
            table["collision"].fill_null(1.0).to_numpy(), table["cluster"].to_numpy(), self.risk
        )

    def climbed(self, folder: RunFolder) -> Climb:
        settings = folder.manifest["settings"]
        return climb(partial(self.evidence, folder), len(self.values), settings["rounds"], settings["limit"])


def search(workers: Workers[Stress]) -> None:
    """Drive the first round of every setting, and then further rounds wherever a test waits for one."""
    study, folder, ladders = workers.study, workers.folder, list(_ladders(workers.study))
    jobs = [each.job(study, place) for each in ladders for place in range(len(each.values))]
    workers.run(jobs, 2 * study.batch_size, "Every setting")
    while waiting := [(each, found) for each in ladders if not (found := each.climbed(folder)).finished]:
        jobs = [each.job(study, found.shown, found.rounds[found.shown]) for each, found in waiting]
        workers.run(sorted(jobs, key=lambda job: job.count), 2 * study.batch_size, "Near the limit")
        for each, found in waiting:
            each.rounds = found.rounds
    calm = [each.job(study, shown - 1, 0, CALM) for each in ladders if (shown := each.climbed(folder).shown)]
    workers.run(calm, 2 * study.batch_size, "Pace")
    folder.update(**{LADDERS: [asdict(each) for each in ladders]})


def _ladders(study: Stress) -> Iterator[Ladder]:
    """A map has one for each value of the second setting. They share the risk, so the whole map holds."""
    first = math.ceil(study.episodes / len(study.scenarios)) * len(study.scenarios)
    rungs, others = study.varied, [dict[str, float]()]
    if study.map:
        along, (name, values) = rungs.items()
        rungs, others = dict([along]), [{name: each} for each in values]
    risk = SIGNIFICANCE / study.rounds / len(others)
    for predictor, (setting, values), held in product(study.predictors, rungs.items(), others):
        yield Ladder(predictor, setting, values, held, risk, first, [0] * len(values))


class Findings:
    """What the search in a finished `folder` found."""

    def __init__(self, folder: RunFolder) -> None:
        if LADDERS not in folder.manifest:
            raise folder.unfinished()
        self.folder, self.settings = folder, folder.manifest["settings"]
        self.rows: list[Row] = []
        self.episodes: list[pl.DataFrame] = []
        self.requirements: list[Row] = []
        self.sentences: list[str] = []
        for entry in folder.manifest[LADDERS]:
            ladder = Ladder(**entry)
            found = ladder.climbed(folder)
            self._add_curve(ladder, found)
            self._add_requirement(ladder, found)
        scope = (
            "The chance that any cell of a predictor's map is wrongly shown is at most 5%."
            if self.settings["map"]
            else "Each requirement holds with 95% confidence, with the sensor's other settings as they are. "
            "To weaken two at once, add --map."
        )
        self.sentences.append(scope)

    @property
    def table(self) -> pl.DataFrame:
        held = {"with_setting": pl.String, "with_value": pl.Float64} if self.settings["map"] else {}
        return pl.DataFrame(self.requirements, REQUIREMENT | held)

    def _add_curve(self, ladder: Ladder, found: Climb) -> None:
        for place, value in enumerate(ladder.values):
            table = ladder.episodes(self.folder, place, found.rounds[place])
            sensor = self.settings["sensor"][0] + "".join(
                f"+{k}={v:.10g}" for k, v in ladder.settings(place).items()
            )
            labels = {
                "predictor": ladder.predictor,
                "sensor": sensor,
                "noise_scale": self.settings["noise_scale"][0],
            }
            crashed = table["collision"].fill_null(1.0).to_numpy()
            rate = rate_interval(*per_cluster(table["cluster"].to_numpy(), crashed, 1.0 + 0.0 * crashed))
            self.rows.append(
                labels
                | {"scenario": POOLED, "metric": "collision_rate", **rate._asdict(), **_held(ladder)}
                | {"setting": ladder.setting, "setting_value": value, "shown": place < found.shown}
            )
            named = table.rename({"family": "scenario"})
            self.episodes.append(named.with_columns(**{name: pl.lit(each) for name, each in labels.items()}))

    def _add_requirement(self, ladder: Ladder, found: Climb) -> None:
        limit, row = self.settings["limit"], {"predictor": ladder.predictor, "setting": ladder.setting}
        condition = "".join(f" with {name}={value:g}" for name, value in ladder.held.items())
        subject, said = f"{ladder.predictor}{condition}", []
        figures: Row = {}
        if found.shown:
            last = found.shown - 1
            met, value = ladder.evidence(self.folder, last, found.rounds[last]), ladder.values[last]
            assert met is not None
            pace = ladder.episodes(self.folder, last, 0, CALM)["progress"].fill_null(0.0).to_numpy().mean()
            figures = {"value": value, "collision_rate": met.value, "upper_bound": met.high, "n": met.n}
            figures["calm_progress"] = float(pace)
            side = "more" if setting_called(ladder.setting).more_is_better else "less"
            said.append(
                f"{subject} is shown to stay under {100 * limit:g}% collisions at a {ladder.setting} of "
                f"{value:g} or {side}. There {round(met.value * met.n):,} of {met.n:,} episodes crash, which "
                f"bounds the rate at {met.high:.1%}. Without a hazard it keeps {pace:.0%} of the reference "
                "driver's pace."
            )
            said += ["So it meets the limit partly by hanging back."] * bool(pace < HANGING_BACK)
        else:
            said.append(
                f"For {subject}, under {100 * limit:g}% collisions is not shown at any {ladder.setting}."
            )
        if found.shown < len(ladder.values):
            unmet, value = (
                ladder.evidence(self.folder, found.shown, found.rounds[found.shown]),
                ladder.values[found.shown],
            )
            assert unmet is not None
            figures |= {"not_shown_at": value, "episodes_needed": unmet.episodes_needed(limit)}
            said.append(f"At {value:g}, {unmet.in_words(limit)}.")
        else:
            said.append("That is the weakest value that was tried.")
        self.requirements.append(row | figures | _held(ladder))
        self.sentences.append(" ".join(said))


def _held(ladder: Ladder) -> Row:
    return next(({"with_setting": name, "with_value": value} for name, value in ladder.held.items()), {})
