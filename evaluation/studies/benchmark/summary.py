"""From the records of a run, fresh and stored, to its rows and its tables."""

from collections.abc import Iterator

import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.episodes import COST
from evaluation.results.parts import A39_PART, EVERYDAY_PART, CostPart, parts_of
from evaluation.results.result import CELL, DIFFERENCE, ESTIMATE, Result
from evaluation.results.standings import BOUND, FAILED
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.answers import answers, error_ratio
from evaluation.studies.benchmark.correlations import against_the_real_road, rank_correlations
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.explanation import explanation
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.scorecard import PLACE, following_gains, scorecard
from evaluation.studies.benchmark.standings import opposed
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.verdict import brief, verdict
from evaluation.studies.driving.misjudgements import misjudgements
from predictors.timing import DT, HORIZON
from scenarios.recordings.following import FOLLOWING
from scenarios.registry import EMERGENCIES

ROW = CELL | {"planner": pl.String} | ESTIMATE | {"stored": pl.Boolean}
PART = dict.fromkeys(Subset._fields, pl.String)
PAIR = {"predictor": pl.String} | PART | DIFFERENCE | {"p_adjusted": pl.Float64, "distinct": pl.Boolean}


def benchmark_result(folder: RunFolder, on_data: dict[str, Result]) -> Result:
    """Of the run in `folder`. `on_data` holds the runs on a user's recordings, if there are any."""
    if "stored" not in folder.manifest:
        raise folder.unfinished()
    lineup = Lineup(folder, parts_of(folder.manifest), folder.manifest["stored"])
    rows = pl.DataFrame([*_emergency_rows(lineup), *_cost_rows(lineup)], ROW, orient="row")
    tables = {"scorecard": scorecard(lineup, rows)}
    if lineup.emergencies:
        hazards = [
            each.hazards.with_columns(stored=each.stored, avoidable=each.counted) for each in lineup.order
        ]
        episodes = pl.concat(hazards, how="diagonal").drop("cluster", strict=False)
        tables |= _emergency_tables(lineup) | {"misjudgements": misjudgements(episodes.filter("avoidable"))}
    else:
        episodes = pl.concat([_episodes(lineup, part) for part in lineup.by_cost], how="diagonal_relaxed")
    tables |= {"failures": _failures(lineup, on_data)} | _cost_tables(lineup, tables["scorecard"])
    tables |= {FOLLOWING: following_gains(on_data[FOLLOWING].episodes)} if FOLLOWING in on_data else {}
    tables["answers"] = answers(lineup, tables)
    tables["brief"] = pl.DataFrame({"sentence": brief(lineup, tables)})
    sentences = verdict(lineup, tables)
    sentences += [f"On your recordings: {each}" for result in on_data.values() for each in result.verdict]
    further = [
        each.rows.filter(pl.col("scenario") != POOLED).with_columns(stored=False) for each in on_data.values()
    ]
    rows = pl.concat([rows, *further], how="diagonal")
    return Result(rows, folder.manifest, sentences, tables, episodes, folder.kept_path)


def _emergency_rows(lineup: Lineup) -> Iterator[tuple]:
    """Every metric of the main parts and of each condition, and the collisions of the finer ones."""
    settings, entrants = lineup.settings, lineup.order if lineup.emergencies else []
    conditions = [Subset(POOLED, *each) for each in lineup.run[0].conditions]
    finer = [Subset(each) for each in settings["scenario"]]
    finer += [each._replace(scenario=group) for group in EMERGENCIES for each in conditions]
    for entrant in (each for each in entrants if each.status != FAILED):
        for part in (*lineup.emergencies, *conditions, *finer):
            found = (
                [("collision_rate", None, entrant.collisions(part))]
                if part in finer
                else entrant.figures(part)
            )
            labels = (entrant.label, part.scenario, part.sensor, 1.0, part.planner)
            yield from (
                (*labels, name, horizon, *each, entrant.stored) for name, horizon, each in found if each.n
            )
    for entrant in (each for each in entrants if each.status == FAILED):
        failed = next(each for name, _, each in entrant.figures(Subset()) if name == "failure_rate")
        yield entrant.label, POOLED, POOLED, 1.0, POOLED, "failure_rate", None, *failed, entrant.stored


def _cost_rows(lineup: Lineup) -> Iterator[tuple]:
    """In each part, the cost and the gain in each family and under each sensor, and all figures pooled."""
    for part, standings in lineup.by_cost.items():
        scale = lineup.scale(part)
        for entrant in (each for each in standings.order if each.status != FAILED):
            drives = entrant.drives[part.name]
            for subset in (Subset(), *scale.subsets("sensor"), *scale.subsets("scenario")):
                found = [
                    (part.metric(COST), drives.mean(COST, subset)),
                    (part.gain, scale.gain(drives, subset)),
                ]
                if subset == Subset():
                    found += [(part.metric(name), each) for name, each in drives.figures()]
                    found += [
                        (f"{part.prefix}_{name}", each)
                        for name, each in drives.outcomes(entrant.status != BOUND)
                    ]
                labels = (entrant.label, subset.scenario, subset.sensor, 1.0, subset.planner)
                yield from ((*labels, name, None, *each, entrant.stored) for name, each in found if each.n)
            yield from _open_loop_rows(lineup, part, entrant)


def _open_loop_rows(lineup: Lineup, part: CostPart, entrant: Entrant) -> Iterator[tuple]:
    figures = list(ESTIMATE)[1:]
    for row in entrant.open_loop(POOLED) if part == EVERYDAY_PART else ():
        labels = (entrant.label, POOLED, row["sensor"], 1.0, POOLED)
        yield *labels, "open_loop_rmse", *(row[name] for name in figures), entrant.stored
    labels = (entrant.label, POOLED, POOLED, 1.0, POOLED)
    rows = entrant.open_loop(part.name) if part == A39_PART else []
    for row in rows:
        yield *labels, part.metric(row["metric"]), *(row[name] for name in figures), entrant.stored
    if rows and (ratio := error_ratio(lineup, entrant)) is not None:
        yield *labels, "a39_error_ratio", HORIZON * DT, ratio, None, None, rows[0]["n"], entrant.stored


def _emergency_tables(lineup: Lineup) -> dict[str, pl.DataFrame]:
    standings = lineup.emergencies
    split = {name: opposed([standings[each] for each in parts]) for name, parts in lineup.factors.items()}
    errors = [
        (each.label, share)
        for each in lineup.entrants.values()
        if not each.stored
        for share in each.shifts("collision", Subset())
    ]
    return {
        "ranks": pl.DataFrame(
            [part._asdict() | own.place(each) for part, own in standings.items() for each in own.order],
            PART | PLACE,
        ),
        "agreement": pl.DataFrame(
            [(name, not pairs, [" and ".join(each) for each in pairs]) for name, pairs in split.items()],
            {"factor": pl.String, "agree": pl.Boolean, "opposed": pl.List(pl.String)},
            orient="row",
        ),
        "differences": pl.DataFrame([row for each in standings.values() for row in each.differences()], PAIR),
        "calibration_errors": pl.DataFrame(
            errors, {"predictor": pl.String, "collision_rate": pl.Float64}, orient="row"
        ),
    }


def _cost_tables(lineup: Lineup, card: pl.DataFrame) -> dict[str, pl.DataFrame]:
    tables = {}
    for part, standings in lineup.by_cost.items():
        own = _episodes(lineup, part).filter(~pl.col("stored"), "avoidable")
        tables[f"{part.prefix}_differences"] = pl.DataFrame(standings.differences(), PAIR)
        shared = ["cluster"] * (part == A39_PART)
        tables[f"{part.prefix}_episodes"] = own.select(
            "predictor", "scenario", "sensor", "episode", COST, *shared
        )
    if lineup.by_cost:
        sizes = [
            (part.name, len(lineup.scale(part).oracle.table), lineup.scale(part).share)
            for part in lineup.by_cost
        ]
        tables["parts"] = pl.DataFrame(sizes, ["part", "episodes", "share_of_cost"], orient="row")
    if EVERYDAY_PART in lineup.by_cost:
        tables["correlations"] = rank_correlations(card)
        tables["explanation"] = explanation(lineup.folder, lineup.entrants, lineup.scale(EVERYDAY_PART))
    return tables | ({"orders": against_the_real_road(lineup)} if A39_PART in lineup.by_cost else {})


def _episodes(lineup: Lineup, part: CostPart) -> pl.DataFrame:
    return pl.concat(
        (
            each.drives[part.name].table.with_columns(
                pl.col("episode").cast(pl.Int64),
                predictor=pl.lit(each.label),
                part=pl.lit(part.name),
                stored=each.stored,
                avoidable=each.drives[part.name].counted,
            )
            for each in lineup.entrants.values()
            if part.name in each.drives
        ),
        how="diagonal_relaxed",
    )


def _failures(lineup: Lineup, on_data: dict[str, Result]) -> pl.DataFrame:
    errors = {label: each.record.table["error"].drop_nulls() for label, each in lineup.entrants.items()}
    kinds = {"predictor": pl.String, "failed": pl.Int64, "error": pl.String}
    own = pl.DataFrame(
        [(label, len(each), each[0]) for label, each in errors.items() if len(each)], kinds, orient="row"
    )
    return pl.concat(
        [own, *(each.tables["failures"].select(list(kinds)) for each in on_data.values())],
        how="vertical_relaxed",
    )
