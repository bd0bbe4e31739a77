import json
import shlex

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from evaluation import compare, open_run, stress
from evaluation.cli import app

CELLS = {"ego_kmh": (70, 120), "distance_m": (100, 147), "lateral_speed_mps": 2.9}


def test_a_grid_is_mapped_and_what_the_oracle_cannot_avoid_is_not_ranked(tmp_path):
    options = {"scenario": "r157-cut-out", "parameters": CELLS, "cells": True, "sensor": "kitti-lidar"}
    result = compare("oracle,kalman-cv+lag=0.4", **options, out=tmp_path)
    oracle, late = result.episodes.partition_by("predictor")
    careful = compare("blind", **options, planner="careful", blame=False)
    assert len(late) == 60
    assert (late["avoidable"] == (oracle["collision"] == 0)).all()
    assert (late["careful_avoids"] == (careful.episodes["collision"] == 0)).all()
    kept = late.filter("avoidable")
    assert 0 < kept["collision"].sum() < len(kept) < 60
    rows = {
        row["metric"]: row
        for row in result.rows.filter(scenario="all", predictor=late["predictor"][0]).to_dicts()
    }
    assert (rows["collision_rate"]["value"], rows["collision_rate"]["n"]) == (
        pytest.approx(kept["collision"].mean()),
        len(kept),
    )
    assert rows["unavoidable_rate"]["value"] == pytest.approx(1 - len(kept) / 60)
    assert rows["preventable_collision_rate"]["value"] == pytest.approx(
        (kept["collision"] * kept["careful_avoids"]).mean()
    )
    assert set(kept.filter(collision=1)["blame"]) <= {"sensing", "prediction"}
    page = (tmp_path / "report.html").read_text()
    assert page.count("<h2>Pass or fail in r157-cut-out") == 2
    assert "no type approval" in page and "Against the careful driver" in page
    assert "The careful planner sees the truth" in " ".join(careful.verdict)
    assert_frame_equal(open_run(tmp_path).rows, result.rows)


def test_a_study_with_nothing_left_to_rank_says_so(tmp_path):
    hopeless = {"ego_kmh": 140, "target_kmh": 0, "braking_mps2": 0, "lookalikes": 0}
    result = compare(
        "imm,kalman-cv",
        scenario="ncap-rear",
        sensor="kitti-lidar",
        parameters=hopeless,
        episodes=2,
        out=tmp_path,
    )
    assert "2 of 2 road-test episodes are not ranked" in result.verdict[0]


def test_equal_caution_works_on_all_road_tests_and_each_takes_its_own_parameters():
    result = compare(
        "imm",
        scenario="road-tests",
        planner="idm",
        equal_caution=True,
        episodes=2,
        parameters={"ego_kmh": 50, "duration_s": 8},
    )
    assert result.tables["calibration"]["pace"].item() == "met"
    speeds = result.episodes.group_by("scenario").agg(pl.col("parameter_ego_kmh").max())["parameter_ego_kmh"]
    assert sorted(speeds.to_list(), key=bool) == [None, None, 50, 50, 50, 50]


def test_a_reference_driver_is_refused_where_there_is_no_script():
    with pytest.raises(ValueError, match="follow a Script"):
        compare("blind", scenario="cut-in", planner="rss")


@pytest.mark.parametrize("scenario", ["rear-end", "r157-cut-in", "ncap-rear"])
def test_stress_searches_a_road_test_and_its_crashes_replay(scenario, tmp_path):
    result = stress(
        "imm+lag=1.6",
        scenario=scenario,
        sensor="mono-camera",
        search="scenes",
        episodes=8,
        rounds=2,
        caution=0.3,
    )
    crash = result.tables["crashes"].row(0, named=True)
    shown = CliRunner().invoke(
        app, [*shlex.split(crash["command"])[1:], "--json", "--out", str(tmp_path / "a.png")]
    )
    assert json.loads(shown.stdout)["impact_speed"] == pytest.approx(crash["impact_speed"], abs=1e-3)
