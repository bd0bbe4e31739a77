"""What a stress run found."""

import math
from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.result import CELL, ESTIMATE, Result
from evaluation.runs.folder import RunFolder
from evaluation.statistics.bounds import Evidence
from evaluation.statistics.intervals import per_cluster, rate_interval
from evaluation.studies.driving.render_command import render_command
from evaluation.studies.driving.tables import failures, off_road_notes, read_episodes
from evaluation.studies.stress.description import EVERY_FAULT
from evaluation.studies.stress.ladder import climb
from evaluation.studies.stress.requirements import Findings
from evaluation.studies.stress.search import count_distinct, weighted_rate
from evaluation.studies.stress.tolerance import breaking_scale

HANGING_BACK = 0.9
"""A share of the progress at the lowest noise."""
ROW = CELL | {"fault": pl.String} | ESTIMATE
CRASH = {
    "predictor": pl.String,
    "scenario": pl.String,
    "episode": pl.Int64,
    "impact_speed": pl.Float64,
    "blame": pl.String,
    "avoided_by": pl.String,
    "command": pl.String,
}


def stress_result(folder: RunFolder) -> Result:
    rows: list[dict[str, Any]] = []
    crashes: list[dict[str, Any]] = []
    sentences: list[str] = []
    driven: list[pl.DataFrame] = []
    settings = folder.manifest["settings"]
    for label, sweeps in _sweeps(folder).items():
        by_fault = {
            fault: read_episodes(folder, cells, settings["episodes"]) for fault, cells in sweeps.items()
        }
        driven += by_fault.values()
        for fault, table in by_fault.items():
            rows += _noise_rows(settings, label, fault, table, sentences)
    for entry in folder.manifest["searches"]:
        table, points = read_search(folder, entry, settings["episodes"] * settings["rounds"])
        driven.append(table)
        rows += _search_rows(entry, table, points, sentences)
        for row in table.filter(collision=1).sort("impact_speed", descending=True).to_dicts():
            values = {name: row[f"parameter_{name}"] for name in entry["ranges"]}
            crashes.append(row | {"command": render_command(folder.manifest, row, values)})
    found = Findings(folder) if settings.get("vary") else None
    driven += found.episodes if found else []
    episodes = pl.concat(driven, how="diagonal_relaxed")
    failed = failures(episodes, CELL)
    warnings = [
        f"{name} failed in {part['failed'].sum():,} episodes, which count as crashes here. {part['error'][0]}"
        for (name,), part in failed.group_by("predictor", maintain_order=True)
    ]
    warnings += off_road_notes(episodes)
    tables = {"crashes": pl.DataFrame(crashes, CRASH), "failures": failed}
    table = pl.DataFrame(rows, ROW)
    if found:
        curves = pl.DataFrame(found.rows)
        table = pl.concat([table, curves], how="diagonal_relaxed")
        tables, sentences = {"requirements": found.table} | tables, found.sentences + sentences
    return Result(table, folder.manifest, warnings + sentences, tables, episodes, folder.kept_path)


def read_search(folder: RunFolder, entry: dict[str, Any], count: int) -> tuple[pl.DataFrame, np.ndarray]:
    """The episodes of one search, and their parameters on the unit cube."""
    table = read_episodes(folder, [folder.current(entry)], count)
    # Format 1 kept only the parameters, which were all uniform.
    scaled = (
        pl.col(f"unit_{name}")
        if f"unit_{name}" in table.columns
        else (pl.col(f"parameter_{name}") - low) / (high - low)
        for name, (low, high) in entry["ranges"].items()
    )
    return table, table.select(scaled).to_numpy()


def _sweeps(folder: RunFolder) -> dict[str, dict[str, list[dict[str, Any]]]]:
    """The cells of each predictor and fault."""
    sweeps: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for cell in folder.cells():
        sweeps.setdefault(cell["predictor"], {}).setdefault(cell["fault"], []).append(cell)
    return sweeps


def _noise_rows(
    settings: dict[str, Any], label: str, fault: str, episodes: pl.DataFrame, sentences: list[str]
) -> list[dict[str, Any]]:
    scales, limit = np.array(settings["scales"]), settings["limit"]
    parts = [episodes.filter(noise_scale=scale) for scale in scales]
    crashed, clusters = (
        np.array([part["collision"].fill_null(1.0).to_numpy() for part in parts]),
        parts[0]["cluster"].to_numpy(),
    )
    labels = {"predictor": label, "scenario": POOLED, "sensor": settings["sensor"][0], "fault": fault}
    rows = [
        labels
        | {
            "noise_scale": scale,
            "metric": "collision_rate",
            **rate_interval(*per_cluster(clusters, hits, np.ones(len(hits))))._asdict(),
        }
        for scale, hits in zip(scales, crashed, strict=True)
    ]
    value, low, high = (
        each if math.isfinite(each) else None for each in breaking_scale(scales, crashed, clusters, limit)
    )
    evidence = [Evidence.of(each, clusters) for each in crashed]
    shown = climb(lambda place, _: evidence[place], len(scales), 1, limit).shown
    subject, bound = f"With {_named(fault)}, {label}", f"under {100 * limit:g}% collisions"
    if shown:
        said = [f"{subject} is shown to stay {bound} up to noise scale {scales[shown - 1]:g}."]
        said += _lost_pace(parts[0], parts[shown - 1])
    else:
        said = [f"{subject} is not shown to stay {bound} at any noise scale."]
    if shown < len(scales):
        said.append(f"At {scales[shown]:g}, {evidence[shown].in_words(limit)}.")
    if value is not None and value > scales[0]:
        upper = f"beyond {scales[-1]:g}" if high is None else f"{high:.1f}"
        said.append(f"Its rate passes the limit at about {value:.1f} ({low or 0.0:.1f} to {upper}).")
    # At scale 0 no fault applies, so what fails there is said once.
    sentences += [" ".join(said)] * bool(shown or scales[0] or fault == EVERY_FAULT)
    return [
        *rows,
        labels | {"metric": "breaking_scale", "value": value, "low": low, "high": high, "n": len(clusters)},
    ]


def _lost_pace(quiet: pl.DataFrame, noisy: pl.DataFrame) -> list[str]:
    """A planner that is told of the noise may hang back, and that is no tolerance of it."""
    before, after = (each.filter(collision=0)["progress"].to_numpy().mean() for each in (quiet, noisy))
    said = f"There it hangs back: its progress falls from {before:.2f} to {after:.2f}."
    return [said] if after < HANGING_BACK * before else []


def _named(fault: str) -> str:
    return "all faults" if fault == EVERY_FAULT else f"{fault} alone"


def _search_rows(
    entry: dict[str, Any], table: pl.DataFrame, points: np.ndarray, sentences: list[str]
) -> list[dict[str, Any]]:
    rate = weighted_rate(table["collision"].fill_null(1.0).to_numpy(), table["weight"].to_numpy())
    distinct = count_distinct(
        points[table["blame"].is_in(["sensing", "prediction"]).fill_null(False).to_numpy()]
    )
    sentences.append(
        f"In {len(table):,} episodes of {entry['scenario']}, "
        f"the search found {distinct:,} distinct crashes of "
        f"{entry['predictor']} that the oracle or a clean sensor avoids. "
        "Without the search it would crash in "
        f"{rate.value:.2%} of episodes ({rate.low:.2%} to {rate.high:.2%})."
    )
    labels = {name: entry[name] for name in CELL}
    return [
        labels | {"metric": "weighted_collision_rate", **rate._asdict()},
        labels | {"metric": "distinct_avoidable_crashes", "value": distinct, "n": len(table)},
    ]
