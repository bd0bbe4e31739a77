"""The order of work in `benchmark`: one part after the other, the cheapest first."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from evaluation.results.conditions import POOLED, is_bound
from evaluation.results.parts import (
    A39_PART,
    COST_PARTS,
    EMERGENCIES,
    EVERYDAY_PART,
    PARTS_IN,
    CostPart,
    parts_of,
)
from evaluation.runs.workers import Workers
from evaluation.studies.benchmark.jobs import CHANGES, DRIVES, CostDrive, Hazards
from evaluation.studies.benchmark.records import COPIES, Record, file_name
from evaluation.studies.benchmark.suite import A39_SAMPLES, FAMILIES, OPEN_LOOP_SAMPLES, SEED, STEADY, Suite
from evaluation.studies.compare import Point, Search, least_time
from evaluation.studies.driving.description import Cell
from evaluation.studies.driving.render_command import render_options
from evaluation.studies.score.plan import Scoring
from predictors.loading import BASELINE

OPEN_LOOP_BATCH = 250
FIRST_EPISODES = 6
"""The first batch is this small, so that even a slow predictor soon shows how long it will take."""
WORK = {"everyday": 1.0, "congested": 1.1, "lane-changes": 1.3, "a39": 2.0, EMERGENCIES: 0.5}
"""The time of an episode of each part, against one of everyday driving. It only serves the estimates."""
SAMPLE_WORK = 0.01
"""Likewise of a sample in the open loop."""


def run(workers: Workers[Suite]) -> Iterator[str]:
    """Drives the parts that the suite of `workers` has chosen, and yields the name of each as it ends."""
    suite, folder = workers.study, workers.folder
    digests = {"digest": suite.digest, "emergency_digest": suite.emergency_digest}
    folder.update(**digests, delays={}, replay=render_options(suite))
    for place, name in enumerate(sorted(suite.chosen, key=lambda each: work_of(suite, each))):
        if name == EMERGENCIES:
            workers.weight = WORK[name]
            _emergencies(workers)
        else:
            _by_cost(workers, COST_PARTS[name], first=not place)
        yield name


def work_of(suite: Suite, name: str) -> float:
    """About how long the part of this `name` takes in `suite`, in episodes of everyday driving."""
    if name == EMERGENCIES:
        searches = sum(each.episodes(list(suite.twins), suite.method) for each in suite.conditions.values())
        return (
            WORK[name]
            * len(suite.predictors)
            * (searches + len(suite.conditions) * suite.size * len(FAMILIES))
        )
    drives, samples = _drives(suite, COST_PARTS[name]), _scoring(suite, COST_PARTS[name])
    return WORK[name] * sum(each.count for each in drives) + SAMPLE_WORK * sum(each.count for each in samples)


def explain(workers: Workers[Suite]) -> None:
    """Drives the everyday part again, with each part of each predictor of `workers` changed in turn."""
    drives = _explaining(workers.study)
    workers.weight = WORK[EVERYDAY_PART.name]
    workers.run(drives, workers.study.batch_size, "Controls")
    workers.folder.update(explained=[each.entry() for each in drives])


def work_to_explain(suite: Suite) -> float:
    """Like `work_of`, for `explain` in `suite`."""
    return WORK[EVERYDAY_PART.name] * sum(each.count for each in _explaining(suite))


def _explaining(suite: Suite) -> list[CostDrive]:
    labels = [each for each in suite.predictors if not is_bound(each) or suite.seed == SEED]
    return [
        CostDrive.of(suite, EVERYDAY_PART, *each) for each in product(labels, EVERYDAY_PART.sensors, CHANGES)
    ]


def set_beside(workers: Workers[Suite], stored: dict[str, Record]) -> None:
    """Copies the `stored` results into the folder of `workers`."""
    for label, record in stored.items():
        workers.folder.write(f"{COPIES}/{file_name(label, workers.study.quick)}", record.to_bytes())


def finish(workers: Workers[Suite], stored: list[str]) -> None:
    """Times every predictor on this machine, the `stored` ones too, and marks the run as whole.

    A folder keeps the parts that an earlier call drove.
    """
    folder, suite = workers.folder, workers.study
    labels, times = [*suite.predictors, *stored], folder.manifest.get("forecast_s")
    times = times or dict(zip(labels, workers.map(least_time, labels), strict=True))
    earlier = parts_of(folder.manifest) if "stored" in folder.manifest else []
    shown = [*earlier, *(suite.asked_for if stored else suite.chosen)]
    folder.update(
        stored=stored, forecast_s=times, parts=[each for each in PARTS_IN[suite.version] if each in shown]
    )


def _drives(suite: Suite, part: CostPart) -> list[CostDrive]:
    # The scale of the gain needs the baseline, and on other seeds it is not stored.
    labels = dict.fromkeys([*suite.predictors, *[BASELINE] * (suite.seed != SEED)])
    return [CostDrive.of(suite, part, *each) for each in product(labels, part.sensors)]


def _scoring(suite: Suite, part: CostPart) -> list[Scoring]:
    if part == A39_PART:
        labels = dict.fromkeys([*suite.predictors, *[STEADY] * (suite.seed != SEED)])
        return [Scoring(each, part.name, "clean", 1.0, A39_SAMPLES, OPEN_LOOP_BATCH) for each in labels]
    sensors, count = ("clean", *part.sensors) * (part == EVERYDAY_PART), suite.open_loop_samples
    return [
        Scoring(label, POOLED, each, 1.0, count, OPEN_LOOP_BATCH)
        for label, each in product(suite.predictors, sensors)
    ]


def _by_cost(workers: Workers[Suite], part: CostPart, first: bool) -> None:
    suite, folder = workers.study, workers.folder
    drives, scoring = _drives(suite, part), _scoring(suite, part)
    workers.weight = WORK[part.name]
    if first:
        workers.run(
            [replace(each, count=min(FIRST_EPISODES, each.count)) for each in drives],
            suite.batch_size,
            part.title,
        )
    workers.run(drives, suite.batch_size, part.title)
    workers.weight = SAMPLE_WORK
    workers.run(scoring, OPEN_LOOP_SAMPLES, f"{part.title}, open loop")
    for name, jobs in ((DRIVES, drives), ("open_loop", scoring)):
        entries = {
            each["key"]: each for each in (*folder.manifest.get(name, ()), *(job.entry() for job in jobs))
        }
        folder.update(**{name: list(entries.values())})


def _emergencies(workers: Workers[Suite]) -> None:
    suite = workers.study
    search = Search(workers, suite.method)
    calibration = search.run(
        {
            Cell(label, POOLED, sensor, 1.0, planner): sizes
            for label in suite.predictors
            for (sensor, planner), sizes in suite.conditions.items()
        }
    )
    for entry in calibration:
        search.waiting.append(job := Hazards.of(entry, suite.size))
        entry["hazards"] = Point(job.key, entry["caution"], job.count)
    search.drive_waiting("Emergencies")
    workers.folder.update(calibration=calibration)
