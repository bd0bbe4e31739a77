"""The jobs of `stress`: a sweep of the noise, and rounds of episodes that are aimed by the ones before."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from evaluation.results.episodes import REPLAY
from evaluation.runs.folder import key_of
from evaluation.runs.workers import Workers
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.drive import Drive, draw
from evaluation.studies.driving.playing import Episode
from evaluation.studies.driving.render_command import render_options
from evaluation.studies.driving.rows import Row
from evaluation.studies.stress import requirements
from evaluation.studies.stress.description import Stress
from evaluation.studies.stress.search import Proposal
from evaluation.studies.stress.summary import read_search
from scenarios.families.family import Family

MIDDLE, DIGITS = 0.5, 4


class Aim(NamedTuple):
    units: dict[str, float]
    """Where an episode's parameters lie on the unit cube."""
    weight: float
    """Its importance."""


@dataclass(frozen=True)
class AimedDrive(Drive):
    aims: Mapping[int, Aim] = field(default_factory=dict)
    """By episode."""

    def rows(self, study: DrivingStudy, numbers: range) -> list[Row]:
        rows = super().rows(study, numbers)
        for row in rows:
            aim = self.aims[row["episode"]]
            row |= {"weight": aim.weight} | {f"unit_{name}": value for name, value in aim.units.items()}
        return rows

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        """The family maps the unit cube itself, so that the weights hold for its own distribution."""
        family, units = cast(Family, study.sources[self.cell.scenario]), self.aims[number].units
        placed = family.place(dict.fromkeys(family.ranges, MIDDLE) | units)
        aimed = family.with_parameters({name: round(placed[name], DIGITS) for name in units})
        return draw(self.cell.scenario, aimed, study.seed, number)


def run(workers: Workers[Stress]) -> None:
    study = workers.study
    # At scale 0 no fault applies, so those episodes are driven once.
    sweep = [
        (fault, cell._replace(sensor=sensor.name if scale else cell.sensor, noise_scale=scale))
        for cell in study.crossed
        for fault, sensor in study.faults_alone.items()
        for scale in study.grid
    ]
    searches = [
        {**cell._asdict(), "ranges": study.ranges(cell.scenario), "key": key_of("search", *cell)}
        for cell in study.crossed
        if "scenes" in study.searches
    ]
    listed = [{**cell._asdict(), "fault": fault, "key": key_of(*cell)} for fault, cell in sweep]
    workers.folder.update(cells=listed, searches=searches, replay=render_options(study))
    workers.run([Drive(cell, key_of(*cell), study.episodes) for _, cell in sweep], study.batch_size, "Noise")
    for entry in searches:
        _search(workers, entry)
    if study.varied:
        requirements.search(workers)


def _search(workers: Workers[Stress], entry: dict[str, Any]) -> None:
    study, names = workers.study, list(entry["ranges"])
    proposal = Proposal.uniform(len(names))
    for number in range(study.rounds):
        points = proposal.draw(study.episodes, np.random.default_rng([study.seed, number]))
        units = [dict(zip(names, point, strict=True)) for point in points.tolist()]
        aims = dict(enumerate(map(Aim, units, proposal.weights(points)), number * study.episodes))
        job = AimedDrive(Cell.of(entry), entry["key"], (number + 1) * study.episodes, blame=True, aims=aims)
        workers.run([job], study.batch_size, f"Search round {number + 1}")
        table, points = read_search(workers.folder, entry, job.count)
        avoidable = ~table["blame"].is_in(["neither", REPLAY]).fill_null(False).to_numpy()
        margins = np.where(avoidable, table["min_ttc"].fill_null(np.inf).to_numpy(), np.inf)
        proposal = proposal.refitted(points, margins, table["weight"].to_numpy())
