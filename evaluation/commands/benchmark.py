"""`simenv benchmark`."""

from dataclasses import replace

import polars as pl

from evaluation.commands.compare import run_compare
from evaluation.commands.keywords import takes_fields_of
from evaluation.commands.score import run_score
from evaluation.reporting import publish
from evaluation.results.result import Result
from evaluation.studies.benchmark import plan
from evaluation.studies.benchmark.description import OPEN_LOOP, REPLAY, Benchmark
from evaluation.studies.benchmark.summary import benchmark_result
from evaluation.studies.compare.replays import WORST_EPISODES, keep_replays
from predictors.loading import BASELINE

QUICK_REPLAYS = 3


@takes_fields_of(Benchmark)
def benchmark(study: Benchmark) -> Result:
    """Run the standard suite for `predictor`, and rank it among the shipped ones, whose results are stored.

    `quick` is a tenth of it. `data` adds open-loop error and replay on the test vehicles of a recording.
    On another `seed` no stored result applies, so only the predictors that are given are ranked.
    `tables["scorecard"]` has the answer. With `out`, the same call resumes a killed run.
    """
    with study.suite.running() as workers:
        plan.run(workers)
        plan.set_beside(workers, study.stored)
        on_data = {}
        if study.open_loop and study.replay:
            on_data = {OPEN_LOOP: run_score(study.open_loop), REPLAY: run_compare(study.replay)}
        workers.folder.update(on_data=list(on_data))
        result = benchmark_result(workers.folder, on_data)
        shown = result.episodes.filter(~pl.col("stored") | (pl.col("predictor") == BASELINE))
        keep_replays(
            workers, replace(result, episodes=shown), QUICK_REPLAYS if study.quick else WORST_EPISODES
        )
        return publish(workers.folder, result)
