"""Tables for people: the headline of a result, and its CSV, Markdown and LaTeX forms."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import polars as pl

from evaluation.reporting.requirements import requirement_table
from evaluation.reporting.scorecard import scorecard, without_empty_columns
from evaluation.results.conditions import CONDITION, POOLED, SEES_THE_TRUTH
from evaluation.results.episodes import BY_COST, FASTER, MET, SLOWER
from evaluation.results.privilege import marked
from evaluation.results.result import LANE_CHANGE_S, Result


class Column(NamedTuple):
    """How a table shows one metric. With `percent`, its values are shares, and are multiplied by 100."""

    title: str
    metric: str
    horizon_s: float | None = None
    interval: bool = True
    digits: int = 2
    percent: bool = False


def share(title: str, metric: str, horizon_s: float | None = None, interval: bool = True) -> Column:
    """The column with this `title` for a `metric` that is a share, at `horizon_s` if it has one."""
    return Column(title, metric, horizon_s, interval, digits=1, percent=True)


DRIVING = (
    share("Collisions %", "collision_rate"),
    share("At fault %", "at_fault_collision_rate"),
    Column("Progress", "progress"),
    Column("Driving score", "driving_score"),
    Column("Min TTC s", "min_ttc"),
    Column("RMSE 3 s, m", "rmse", 3.0),
)
AT_EQUAL_CAUTION = (
    DRIVING[0],
    share("At fault %", "at_fault_collision_rate", interval=False),
    Column("Progress, no hazard", "calm_progress", digits=3),
    Column("Caution", "caution", interval=False),
    Column("Phantom brakes", "calm_phantom_brakes", interval=False),
    Column("Driving score", "driving_score", interval=False),
)
EVERYDAY = (
    Column("Driving cost", "driving_cost"),
    Column("Gain", "everyday_gain"),
    Column("Pace", "pace_cost", interval=False),
    Column("Comfort", "comfort_cost", interval=False),
    Column("Margin", "margin_cost", interval=False),
    Column("RMS accel. m/s²", "rms_acceleration", interval=False),
    Column("Hard brakes /100 km", "hard_brakes_per_100km", interval=False, digits=0),
    share("Collisions %", "collision_rate", interval=False),
)
PLANNERS = (EVERYDAY[0], DRIVING[0], DRIVING[2], *EVERYDAY[2:5])
OFF_ROAD = share("Off road %", "off_road_rate")
KEEP_RIGHT = Column("Keep right", "keep_right_cost", interval=False)
LANE_CHANGES = (
    Column("Lane changes", "lane_changes"),
    Column("Aborted", "aborted_lane_changes"),
    share("Merged %", "merge_rate"),
    Column("Least gap behind, m", "min_gap_behind", digits=1),
    Column("Least TTC behind, s", "min_ttc_behind", digits=1),
    Column("Forced braking, m/s²", "forced_braking"),
)
SELDOM = 0.05
"""Lane changes an episode. A planner that keeps its lane has fewer, from takeovers on a marking."""
PER_DISTANCE = (
    Column("Collisions /1,000 km", "collisions_per_1000km", digits=1),
    Column("Hard brakes /1,000 km", "hard_brakes_per_1000km", interval=False, digits=0),
)
STRESS = (
    Column("Estimated breaking scale", "breaking_scale"),
    share("Collisions %", "weighted_collision_rate"),
    Column("Distinct crashes", "distinct_avoidable_crashes", digits=0),
)
TITLES = {
    "part": "Part",
    "predictor": "Predictor",
    "scenario": "Scenario",
    "sensor": "Sensor",
    "noise_scale": "Noise",
    "planner": "Planner",
    "risk_weight": "Risk weight",
    "caution": "Caution",
    "fault": "Fault",
}


def headline(result: Result, pooled: bool = True, columns: tuple[Column, ...] = ()) -> pl.DataFrame:
    """The main figures of `result` as text, or these `columns`: `pooled`, or for each scenario."""
    result = marked(result)
    rows, command = result.rows, result.manifest["command"]
    if command == "benchmark":
        return scorecard(result)
    if "requirements" in result.tables and not columns:
        return requirement_table(result)
    if command in ("compare", "planners"):
        rows = rows.filter((pl.col("scenario") == POOLED) == pooled)
    if "setting" in rows.columns:
        rows = rows.filter(pl.col("setting").is_null())
    columns = columns or _usual_columns(result, rows)
    if "calibration" in result.tables:
        rows = _ranked(rows, result)
    if seeing := result.manifest.get("seeing_the_truth"):
        rows = rows.with_columns(pl.col("planner").replace({name: name + SEES_THE_TRUTH for name in seeing}))
    labels = [
        name
        for name in TITLES
        if name in rows.columns
        and (name == "predictor" or (name == "planner" and seeing) or rows[name].n_unique() > 1)
    ]
    lines = []
    for key, part in rows.group_by(labels, maintain_order=True):
        found = {(row["metric"], row["horizon_s"]): row for row in part.to_dicts()}
        cells = {each.title: cell_text(found.get((each.metric, each.horizon_s)), each) for each in columns}
        cells |= {"Pace": part["pace"][0]} if "pace" in part.columns else {}
        failed = found.get(("failure_rate", None))
        cells["Failed"] = f"{round(failed['value'] * failed['n']):,}" if failed and failed["value"] else ""
        if any(cells.values()):
            lines.append(
                {TITLES[name]: _label(value) for name, value in zip(labels, key, strict=True)} | cells
            )
    return without_empty_columns(lines)


def lane_change_table(result: Result) -> pl.DataFrame:
    """The measures of lane changes in a `result` that is ranked by cost, if there was reason for any."""
    rows = result.rows
    if result.manifest.get(BY_COST) and (
        "merge_rate" in rows["metric"] or occurs(rows, "lane_changes", SELDOM)
    ):
        return headline(result, columns=LANE_CHANGES)
    return pl.DataFrame()


def occurs(rows: pl.DataFrame, metric: str, least: float = 0.0) -> bool:
    """Whether any of the `rows` has a value of `metric` over `least`."""
    return bool((rows.filter(metric=metric)["value"] > least).any())


def _usual_columns(result: Result, rows: pl.DataFrame) -> tuple[Column, ...]:
    columns = {"compare": DRIVING, "planners": PLANNERS, "stress": STRESS}.get(
        result.manifest["command"]
    ) or _score_columns(rows)
    columns = EVERYDAY if result.manifest.get(BY_COST) else columns
    if "collisions_per_1000km" in rows["metric"]:
        replaced = ("hard_brakes_per_100km", "rms_acceleration")
        columns = (*(each for each in columns if each.metric not in replaced), *PER_DISTANCE)
    columns = AT_EQUAL_CAUTION if "calibration" in result.tables else columns
    # Each of these stands after its partner, unless it is 0 throughout.
    partners = {"collision_rate": OFF_ROAD, "margin_cost": KEEP_RIGHT}
    shown: list[Column] = []
    for each in columns:
        extra = partners.get(each.metric)
        shown += [each, extra] if extra and occurs(rows, extra.metric) else [each]
    return tuple(shown)


def cell_text(row: dict[str, Any] | None, column: Column) -> str:
    """The estimate in `row`, in the form of this `column`."""
    if row is None:
        return ""
    if row["value"] is None:
        return "not found" if row["metric"] == "breaking_scale" else "none"
    factor = 100 if column.percent else 1
    value, low, high = (
        "more" if row[name] is None else f"{row[name] * factor:.{column.digits}f}"
        for name in ("value", "low", "high")
    )
    return f"{value} [{low}, {high}]" if column.interval and row["low"] is not None else value


def to_csv(table: pl.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table = table.with_columns(pl.col(pl.List(pl.String)).list.join("; "))
    defused = table.with_columns(pl.col(pl.String).str.replace(r"^(\s*[=+\-@]|[\t\r])", "'$1"))
    return defused.write_csv()


def to_markdown(table: pl.DataFrame) -> str:
    def line(cells: Iterable[str]) -> str:
        return (
            "| "
            + " | ".join(
                re.sub(r"([\\`*_<>|&~!$]|\](?=[(\[]))", r"\\\1", " ".join(cell.split())) for cell in cells
            )
            + " |\n"
        )

    return line(table.columns) + line(["---"] * table.width) + "".join(map(line, table.rows()))


def _ranked(rows: pl.DataFrame, result: Result) -> pl.DataFrame:
    """Within each condition the safest come first, and last those that failed or cannot keep the pace."""
    condition = [name for name in CONDITION if name in rows.columns]
    group = ["predictor", *condition]
    crashes = result.rows.filter(scenario=POOLED, metric="collision_rate").select(*group, crashes="value")
    order = result.tables["calibration"].join(crashes, group, maintain_order="left").with_row_index("place")
    order = order.select(
        *group,
        "crashes",
        place=pl.col("place").min().over(condition),
        unranked=~pl.col("keeps_pace")
        | pl.col("predictor").is_in(result.tables["failures"]["predictor"].to_list()),
        pace=pl.col("pace").replace({MET: "", SLOWER: "under budget", FASTER: "over budget"}),
    )
    return rows.join(order, group, maintain_order="left").sort(
        "place", "unranked", "crashes", maintain_order=True
    )


def _score_columns(rows: pl.DataFrame) -> tuple[Column, ...]:
    horizons = rows.filter(metric="rmse")["horizon_s"].unique().sort().to_list()
    if len(horizons) < 2:
        scene = "_scene" if "estimate_rmse_scene" in rows["metric"] else ""
        names = {
            "Measured, m": "measurement_rmse",
            "Estimated, m": "estimate_rmse",
            "Velocity, m/s": "velocity_rmse",
        }
        errors = [Column(title, metric + scene) for title, metric in names.items()]
        return (*errors, share("In 99% ellipse, %", "estimate_coverage_99" + scene))
    last, middle = horizons[-1], horizons[len(horizons) // 2]
    errors = [Column(f"RMSE {each:g} s", "rmse", each, each == last) for each in horizons]
    return (
        *errors,
        Column(f"NLL {last:g} s", "nll", last),
        share(f"In 90% region {middle:g} s, %", "coverage_90", middle, False),
        Column("Lane-change AP", "lane_change_ap", LANE_CHANGE_S),
        share("Base rate, %", "lane_change_base_rate", LANE_CHANGE_S, False),
    )


def _label(value: str | float | None) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
