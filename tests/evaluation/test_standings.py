"""The order of predictors, on stored results."""

from dataclasses import replace

import polars as pl
import pytest

from evaluation.results.parts import PARTS_IN
from evaluation.studies.benchmark import records
from evaluation.studies.benchmark.advice import _spread
from evaluation.studies.benchmark.correlations import rank_correlations
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.records import SHIPPED, Record
from evaluation.studies.benchmark.standings import CostStandings, Standings, opposed
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.benchmark.suite import SEED, Suite


def stored_entrants(quick):
    stored = records.stored_records(Suite("imm", seed=SEED, quick=quick))
    return [Entrant(label, each, list(PARTS_IN[3]), True) for label, each in stored.items()]


def entrant(label, change=lambda table: table):
    record = Record.open(SHIPPED / "2" / "imm.parquet")
    return Entrant(label, replace(record, table=change(record.table)), list(PARTS_IN[2]), False)


def crashing_too(every, where=None):
    """In one of `every` hazards. `where` picks the conditions."""

    def change(table):
        entries = Record.open(SHIPPED / "2" / "imm.parquet").manifest["calibration"]
        keys = [each["hazards"][0] for each in entries if where in (None, each["cell"]["planner"])]
        more = pl.col("key").is_in(keys) & (pl.int_range(pl.len()) % every == 0)
        return table.with_columns(collision=pl.when(more).then(1.0).otherwise("collision").cast(pl.Float32))

    return change


def test_a_point_more_is_told_apart_and_a_few_crashes_more_tie():
    found = Standings(
        [entrant("c", crashing_too(100)), entrant("b", crashing_too(1500)), entrant("a")], Subset()
    )
    places = [found.place(each) for each in found.order]
    assert [(each["predictor"], each["rank"], each["rank_worst"]) for each in places] == [
        ("a", 1, 2),
        ("b", 1, 2),
        ("c", 3, 3),
    ]
    assert found.difference("c", "a")["value"] == pytest.approx(0.01, abs=0.001)


def test_an_unsure_predictor_does_not_tie_a_tier_together_and_a_doubt_by_holm_is_said():
    """b ties with both a and c, which differ."""

    def dearer(by, noise):
        steps = pl.int_range(pl.len()) % 2 * 2 - 1
        return lambda table: table.with_columns(
            (pl.col("driving_cost") + by + noise * steps).cast(pl.Float32)
        )

    changes = {"a": (0, 0), "b": (0.01, 1.0), "c": (0.02, 0.01), "d": (0.065, 1.0), "e": (0.5, 0.01)}
    found = CostStandings([entrant(name, dearer(*each)) for name, each in changes.items()], "everyday")
    assert found.tiers() == [["a", "b"], ["c", "d"], ["e"]]
    assert [found.relation(each, "a") for each in "bcd"] == [
        "not told apart from a",
        "worse than a",
        "not told apart from a once all 10 pairs are allowed for",
    ]


def test_whoever_is_too_slow_is_not_ranked_and_planners_that_disagree_are_found():
    slow = entrant(
        "slow", lambda table: table.with_columns(pl.col("progress") - 0.05, pl.col("collision") * 0)
    )
    all_ = [slow, entrant("a", crashing_too(20, "idm")), entrant("b", crashing_too(20, "sampling"))]
    by_planner = [Standings(all_, Subset(planner=each)) for each in ("sampling", "idm")]
    assert [each.label for each in by_planner[0].order] == ["a", "b", "slow"]
    assert (slow.status, opposed(by_planner)) == ("too slow", [("a", "b")])
    assert opposed([Standings(all_, Subset(sensor=each)) for each in ("clean", "kitti-lidar")]) == []


def test_the_stored_order_is_the_one_that_the_manual_reports():
    """Each filter that follows braking is safer than the steady one, and reading the neighbours gains."""
    entrants = stored_entrants(quick=False)
    emergencies, everyday = Standings(entrants, Subset()), CostStandings(entrants, "everyday")
    for label in ("imm", "kalman-rnn", "iaknn", "saknn", "grip", "vbpf", "kalman-attention"):
        assert emergencies.beats(label, "kalman-cv"), label
    for label in ("iaknn", "saknn", "grip", "vbpf", "kalman-attention"):
        assert everyday.beats(label, "imm"), label
    tiers = everyday.tiers()
    assert len(tiers) >= 5 and (tiers[0], tiers[-1]) == (["oracle"], ["constant-velocity"])


def test_the_quick_suite_tells_the_best_network_from_the_baseline_and_that_from_constant_velocity():
    tiers = CostStandings(stored_entrants(quick=True), "everyday").tiers()
    place = {label: number for number, tier in enumerate(tiers) for label in tier}
    assert place["kalman-attention"] < place["imm"] < place["constant-velocity"]


def test_no_vehicle_of_the_congested_part_passes_20_m_s():
    for name, family in Suite("imm", seed=SEED).part_sources["congested"].items():
        assert max(family.scene(SEED, each).vehicles["speed"].max() for each in range(20)) < 20, name


def test_the_rank_correlation_is_positive_where_a_lower_error_drives_better():
    errors = [1.0, 2.0, 3.0, 4.0, 0.0]
    card = pl.DataFrame(
        {"clean_rmse_5s": errors, "sensed_rmse_5s": errors, "status": ["ranked"] * 4 + ["bound"]}
        | {"collision_rate": [0.4, 0.3, 0.2, 0.1, 0.0], "everyday_gain": [0.4, 0.3, 0.1, 0.2, -9.0]}
    )
    assert rank_correlations(card)["spearman"].to_list() == pytest.approx([-1.0, 0.8] * 2)


@pytest.mark.parametrize(
    ("emergencies", "everyday", "advised"),
    [
        (None, 0.99, []),
        (0.88, 0.99, []),
        (0.98, 0.99, ["Narrow"]),
        (None, 0.7, ["Widen"]),
        (0.9, 0.7, ["Widen"]),
    ],
)
def test_calm_driving_alone_is_no_reason_to_narrow_a_spread(emergencies, everyday, advised):
    said = _spread({"coverage_90_3s": emergencies, "everyday_coverage_90_3s": everyday})
    assert [each.split(". ")[1].split()[0] for each in said] == advised
