"""The jobs of `compare`: the search for equal caution, each cell with its screening, and the open loop."""

from evaluation.results.conditions import POOLED
from evaluation.results.episodes import BY_COST
from evaluation.runs.folder import key_of
from evaluation.runs.workers import Workers
from evaluation.studies.common.exposure import warn_of_exposure
from evaluation.studies.compare.delays import measure_delay
from evaluation.studies.compare.description import MEASURED, OPEN_LOOP_PROTOCOL, OPEN_LOOP_SAMPLES, Compare
from evaluation.studies.compare.equal_caution import METHOD, Search, Sizes, method_of
from evaluation.studies.compare.screening import screening_jobs
from evaluation.studies.driving.description import Cell
from evaluation.studies.driving.drive import Drive
from evaluation.studies.driving.render_command import render_options
from evaluation.studies.score.plan import scoring_jobs
from scenarios.recordings.takeovers import Takeovers
from simenv.planners import sees_the_truth

ONE_GROUP = (
    "These vehicles all drive in one group of traffic. The intervals take each for independent, so they "
    "hold for this traffic alone, and are too narrow for the road."
)


def run(workers: Workers[Compare]) -> None:
    study, folder = workers.study, workers.folder
    scoring = [] if folder.temporary else scoring_jobs(study, OPEN_LOOP_SAMPLES)
    folder.update(
        notes=warn_of_exposure(study, study.split, OPEN_LOOP_PROTOCOL, "--set split=test")
        + _one_group(study),
        delays=folder.manifest.get("delays") or _delays(workers),
        replay=render_options(study),
        grids={label: each.axes for label, each in study.grids.items()},
        seeing_the_truth=[label for label, kind in study.planners.items() if sees_the_truth(kind)],
        **{BY_COST: study.ranked_by_cost},
    )
    _drive(workers)
    if scoring:
        workers.run(scoring, OPEN_LOOP_SAMPLES, "Open loop")
        folder.update(open_loop=[job.entry() for job in scoring])


def _one_group(study: Compare) -> list[str]:
    together = any(isinstance(each, Takeovers) and each.one_group for each in study.sources.values())
    return [ONE_GROUP] * together


def _delays(workers: Workers[Compare]) -> dict[str, float]:
    labels = workers.study.predictors if workers.study.delay == MEASURED else ()
    return {label: workers.call(measure_delay, label) for label in labels}


def _drive(workers: Workers[Compare]) -> None:
    """The manifest names the new results only once they are whole, so a killed extension leaves the old."""
    study, manifest = workers.study, workers.folder.manifest
    size = max(study.episodes, manifest.get("episodes", 0))
    groups = list(dict.fromkeys(cell._replace(scenario=POOLED) for cell in study.crossed))
    search = Search(workers, method_of(workers.folder) if study.equal_caution else METHOD)
    sizes = Sizes.of(size, list(study.twins), search.method) if study.equal_caution else None
    calibration = search.run(dict.fromkeys(groups, sizes)) if sizes else []
    search.drive_waiting("No hazard, and nearby cautions")
    cautions = {Cell.of(entry["cell"]): entry["caution"] for entry in calibration}
    counts = {label: len(each.chosen_cells()) for label, each in study.grids.items()}
    jobs, listed = [], []
    for cell in study.crossed:
        caution, count = cautions.get(cell._replace(scenario=POOLED)), counts.get(cell.scenario, size)
        drive = Drive(
            cell, key_of(*cell, caution), count, study.blame, caution, manifest["delays"].get(cell.predictor)
        )
        screening = screening_jobs(study, cell, count) if study.screens else {}
        jobs += [drive, *screening.values()]
        probes = {name: job.key for name, job in screening.items()}
        listed.append(
            cell._asdict() | {"key": drive.key, "probes": probes, "episodes": counts.get(cell.scenario)}
        )
    workers.run(jobs, study.batch_size, "Episodes")
    workers.folder.update(cells=listed, calibration=calibration, episodes=size)
