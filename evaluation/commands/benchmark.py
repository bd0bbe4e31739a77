"""`simenv benchmark`."""

from dataclasses import replace

import polars as pl

from evaluation.commands.compare import run_compare
from evaluation.commands.keywords import takes_fields_of
from evaluation.commands.score import run_score
from evaluation.inputs import as_list
from evaluation.reporting import publish
from evaluation.results.parts import EMERGENCIES, parts_of
from evaluation.results.result import Result
from evaluation.runs.folder import Identity, run_folder
from evaluation.runs.progress import Tally
from evaluation.runs.workers import Workers
from evaluation.studies.benchmark import plan, planners
from evaluation.studies.benchmark.answers import standing
from evaluation.studies.benchmark.description import OPEN_LOOP, REPLAY, Benchmark
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.suite import Suite
from evaluation.studies.benchmark.summary import benchmark_result
from evaluation.studies.compare.replays import WORST_EPISODES, keep_replays
from predictors.loading import BASELINE
from scenarios.recordings.following import FOLLOWING

QUICK_REPLAYS = 3
LOG = "progress.log"


@takes_fields_of(Benchmark)
def benchmark(study: Benchmark) -> Result:
    """Run the standard suite, and rank your predictors among the shipped ones, whose results are stored.

    Args:
        predictor: One or several, or a dict of them by label. See `predictors.make_predictor`.
        planner: Test this planner beside the shipped ones, on one predictor, which is imm by default.
        quick: Run about a tenth of the episodes.
        explain: Also measure what the filter, horizon, neighbours and modes of each are worth.
        suite_version: 3 by default. Version 1 has the emergencies alone, and 2 adds everyday driving.
        part: Any of "everyday", "congested", "lane-changes", "emergencies" and "a39". By default all.
        seed: On another than the suite's own no stored result applies, so only your predictors are ranked.
        data: A recording. It adds car following, replay and open-loop error on its test vehicles.
        recordings: Which of the file's recordings to use. This and the next three are as in `scenarios.load`.
        units: Those of a table that does not say.
        columns: The names of a table's columns, where they are not known.
        rate: The frames per second of a table that counts frames.
        device: auto, cpu, cuda or mps.
        batch: How many episodes are driven together.
        workers: How many local processes drive them.
        ray_address: A Ray cluster to use in place of those.
        out: A folder for the results and the report. The same call resumes a killed run in it.
        progress: Show the progress, and the answer of each part as it ends.

    Returns:
        The result, with the answer in `tables["scorecard"]`.
    """
    if as_list(study.planner):
        return _of_planners(study)
    with study.suite.running() as workers:
        _drive(study, workers)
        on_data = {}
        if study.open_loop and study.replay:
            on_data = {OPEN_LOOP: run_score(study.open_loop), REPLAY: run_compare(study.replay)}
        on_data |= {FOLLOWING: run_compare(study.following)} if study.following else {}
        workers.folder.update(on_data=list(on_data))
        result = benchmark_result(workers.folder, on_data)
        if EMERGENCIES in parts_of(result.manifest):
            shown = result.episodes.filter(~pl.col("stored") | (pl.col("predictor") == BASELINE))
            count = QUICK_REPLAYS if study.quick else WORST_EPISODES
            keep_replays(workers, replace(result, episodes=shown), count)
        return publish(workers.folder, result)


def _drive(study: Benchmark, workers: Workers[Suite]) -> None:
    suite, folder, stored = study.suite, workers.folder, list(study.stored)
    work = sum(plan.work_of(suite, each) for each in suite.chosen) + study.explain * plan.work_to_explain(
        suite
    )
    plan.set_beside(workers, study.stored)
    with Tally(work, study.progress, None if folder.temporary else folder.path / LOG) as tally:
        workers.tally = tally
        for part in plan.run(workers):
            lineup = Lineup(folder, [part], stored)
            for entrant in lineup.run:
                tally.say(f"{entrant.label}. {' '.join(standing(lineup, entrant))}")
        if study.explain:
            plan.explain(workers)
    workers.tally = None
    plan.finish(workers, stored)


def _of_planners(study: Benchmark) -> Result:
    first = next(iter(study.trials.values()))
    settings = {
        name: each for name, each in study.suite.settings().items() if name not in ("scenario", "sensor")
    }
    own = list(first.planners)[: len(as_list(study.planner))]
    settings |= {"predictor": list(first.predictors), "planner": list(first.planners), "own": own}
    prints = {name: first.fingerprints()[name] for name in ("predictors", "planner")}
    with run_folder(study.out, Identity(planners.COMMAND, settings, prints, ())) as folder:
        parts = {name: run_compare(each) for name, each in study.trials.items()}
        folder.update(parts=list(parts), findings=next(iter(parts.values())).manifest["findings"])
        return publish(folder, planners.planners_result(folder, parts))
