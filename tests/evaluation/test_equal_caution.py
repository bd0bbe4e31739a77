import json
import shlex

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from support import Faulty
from typer.testing import CliRunner

from evaluation import compare, gate, open_run
from evaluation.cli import app
from evaluation.statistics.intervals import rate_interval
from evaluation.statistics.pace import (
    LEAST_SLOPE,
    PaceCurve,
    caution_errors,
    mean_of_families,
    rate_slope,
    share_in_range,
)
from evaluation.statistics.paired import Difference
from evaluation.studies.compare.equal_caution import PooledDrive, Sizes
from evaluation.studies.compare.ranking import Ranking, agreement

LIAR = "kalman-cv+false_braking=2.5"
STUDY = {
    "predictor": ["imm", "kalman-cv", LIAR],
    "scenario": "hard-brake,merge",
    "sensor": "camera",
    "planner": "sampling,idm",
    "parameters": {"vehicles": 8},
    "equal_caution": True,
    "episodes": 30,
    "seed": 1000,
    "blame": False,
}
TINY = STUDY | {"predictor": "kalman-cv", "planner": "idm", "scenario": "hard-brake", "episodes": 4}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return compare(**STUDY, out=tmp_path_factory.mktemp("run"))


def pooled(result, metric, planner, column="value"):
    return dict(
        result.rows.filter(scenario="all", metric=metric, planner=planner).select("predictor", column).rows()
    )


@pytest.mark.parametrize("planner", ["sampling", "idm"])
def test_false_alarms_are_paid_for_in_caution_and_win_nothing(study, planner):
    caution, crashes = (pooled(study, metric, planner) for metric in ("caution", "collision_rate"))
    assert list(pooled(study, "calm_progress", planner).values()) == pytest.approx([1.0] * 3, abs=0.04)
    assert caution[LIAR] < caution["kalman-cv"] - 0.1
    assert crashes[LIAR] >= crashes["kalman-cv"] - 0.03
    assert set(pooled(study, "collision_rate", planner, "n").values()) == {60}


def test_the_verdict_and_report_lead_with_it_and_other_studies_say_that_they_lack_it(study):
    assert study.verdict[0].startswith(
        "At equal caution (progress 1 without a hazard) with camera × 1, sampling planner"
    )
    assert "No control makes its predictor safer beyond chance." in study.verdict[0]
    assert "the planners sampling and idm agree" in study.verdict[2]
    page = (study.path / "report.html").read_text()
    assert page.index("Collisions against progress") < page.index("Risk per predictor")
    assert "Caution is not accounted for" in compare(**TINY | {"equal_caution": False}).verdict[-1]
    assert_frame_equal(open_run(study.path).rows, study.rows)
    assert gate(study, "calm_progress>0.9", against=study)["passed"].all()


def test_the_hazards_are_real_and_the_calibration_has_seeds_of_its_own(study):
    assert compare(**TINY | {"predictor": "blind", "episodes": 20}).episodes["collision"].min() == 1
    entry = study.manifest["calibration"][0]
    search, twins = (
        set(pl.read_parquet(study.path / "shards" / f"{key}-*")["scene_seed"])
        for key in (entry["rounds"][0][0], entry["twins"][0])
    )
    assert len(search) == 2
    assert search.isdisjoint(twins) and twins == set(study.episodes["scene_seed"])


def test_the_intervals_are_wider_than_at_a_known_caution_wherever_it_moves_the_crashes(study):
    moved = []
    for (predictor, planner), own in study.episodes.group_by("predictor", "planner"):
        plain = rate_interval(own["collision"].to_numpy(), np.ones(len(own)))
        nearby = study.tables["nearby_cautions"].filter(predictor=predictor, planner=planner)
        added = pooled(study, "collision_rate", planner, "high")[predictor] - plain.high
        moved.append(nearby["value"][0] != nearby["value"][-1])
        assert added > 1e-4 if moved[-1] else added == pytest.approx(0.0)
        assert pooled(study, "collision_rate", planner)[predictor] == plain.value
    assert any(moved)


def test_a_crash_replays_at_its_calibrated_caution(study, tmp_path):
    side = json.loads((study.path / "replays.json").read_text())["episodes"][0]["sides"][0]
    shown = CliRunner().invoke(
        app, [*shlex.split(side["command"])[1:], "--json", "--out", str(tmp_path / "a.png")]
    )
    assert side["outcome"] == f"crash at {json.loads(shown.stdout)['impact_speed']:.1f} m/s"


def test_a_search_that_is_stopped_resumes_without_driving_anything_twice(tmp_path, monkeypatch):
    run, keys = PooledDrive.run_together, []

    def stopping(job, study, shards):
        keys.append(job.key)
        if len(keys) == 3:
            raise KeyboardInterrupt
        return run(job, study, shards)

    unbroken = compare(**TINY)
    monkeypatch.setattr(PooledDrive, "run_together", stopping)
    with pytest.raises(KeyboardInterrupt):
        compare(**TINY, out=tmp_path)
    assert_frame_equal(compare(**TINY, out=tmp_path).rows, unbroken.rows)
    assert len(keys) == len(set(keys)) + 1


def test_episodes_that_share_a_batch_drive_as_they_do_alone(monkeypatch):
    options = STUDY | {
        "predictor": "imm",
        "scenario": "hard-brake,ncap-rear",
        "parameters": {},
        "episodes": 3,
    }
    monkeypatch.setattr(Sizes, "of", lambda *arguments: Sizes(1, 1, 2, 1))
    together = compare(**options)
    monkeypatch.setattr(PooledDrive, "company", lambda job, study: job.key)
    alone = compare(**options)
    assert together.tables["calibration"]["calibrated_caution"].n_unique() == 2
    for name in ("calibration", "nearby_cautions"):
        assert_frame_equal(together.tables[name], alone.tables[name], abs_tol=1e-3)


def test_a_users_planner_may_take_caution_and_a_scenario_without_twins_borrows_them():
    class Dawdler:
        def __init__(self, caution=1.0):
            self.caution = caution

        def __call__(self, observation):
            return [-0.03 * self.caution, 0.0]

    options = TINY | {"scenario": "highway", "parameters": {"duration_s": 1}, "planner": Dawdler}
    result = compare(**options, budget=0.85)
    assert result.tables["calibration"]["calibrated_caution"].item() > 1
    assert result.rows.filter(scenario="all", metric="calm_progress")["n"].item() == 20
    with pytest.raises(ValueError, match="takes no `caution`"):
        compare(**options | {"planner": lambda observation: [0, 0]})


def test_whoever_cannot_keep_the_pace_or_fails_is_named_and_not_ranked():
    result = compare(
        **TINY | {"predictor": {"imm": "imm", "crawler": "imm+false_braking=60", "faulty": Faulty(False)}}
    )
    assert "crawler is unable to meet the budget at any caution" in result.verdict[0]
    assert "is not ranked" in result.verdict[0]
    assert result.verdict[1].startswith("faulty failed")


def test_a_control_that_wins_and_planners_that_disagree_are_called_out():
    def ranking(a, b):
        crashes = {name: {"value": v, "low": v, "high": v, "n": 9} for name, v in (("a", a), ("a+lag=1", b))}
        pair = {"value": a - b, "low": a - b, "high": a - b, "distinct": True}
        return Ranking(
            crashes, {name: {"keeps_pace": True, "pace": "met"} for name in crashes}, {("a", "a+lag=1"): pair}
        )

    assert "Do not trust" in " ".join(ranking(0.3, 0.1).sentences("clean", 1, {"a+lag=1": "a"}))
    assert "disagree on the order of" in agreement("clean", {"x": ranking(0.3, 0.1), "y": ranking(0.1, 0.3)})


def test_the_curve_is_read_on_its_falling_side():
    curve = PaceCurve([0, 1, 2, 4], [0.9, 1.1, 0.9, 0.8])
    assert [curve.caution_for(each) for each in (1.0, 1.2, 0.5)] == pytest.approx([1.5, 1, 4])
    assert [curve.reaches(each) for each in (1.0, 1.2, 0.5)] == [True, False, False]


def test_an_interval_covers_the_rate_at_the_true_caution_only_with_the_calibrations_error():
    """Progress is 1.1 - 0.1 c, so the true caution is 1, where the rate 0.8 - 0.6 c is 0.2."""
    rng, families, covered = np.random.default_rng(0), np.arange(60) % 3, []
    for _ in range(1500):
        misses = rng.normal(0.0, 0.03, 60) + 0.1 * (families - 1)
        plain = rate_interval(1.0 * (rng.random(1000) < 0.8 - 0.6 * (1 + misses.mean() / 0.1)), np.ones(1000))
        whole = plain.widened(0.6 * np.linalg.norm(caution_errors(misses, families, -0.1)))
        covered.append([each.low <= 0.2 <= each.high for each in (plain, whole)])
    without, widened = np.mean(covered, 0)
    assert without < 0.8 < 0.93 <= widened <= 0.97


def test_a_further_error_weakens_a_difference_as_a_z_test_would():
    found = Difference(0.09, 0.09 - 1.96 * 0.03, 0.09 + 1.96 * 0.03, 99, 2 * stats.norm.sf(3), 50).widened(
        0.04
    )
    assert (found.p, found.high) == pytest.approx(
        (2 * stats.norm.sf(0.09 / 0.05), 0.09 + 1.96 * 0.05), abs=1e-4
    )


def test_one_bad_point_does_not_flatten_the_smooth_curve():
    """Progress is 1.05 - 0.05 c, but for a missed merge at 0.4."""
    rough = PaceCurve([0, 0.4, 0.9, 1.6, 4], [1.05, 1.03 - 0.03, 1.005, 0.97, 0.85])
    smooth = rough.smoothed(1.0)
    assert rough.slope(0.4, 0.9) == -LEAST_SLOPE
    assert smooth.slope(0.4, 0.9) == pytest.approx(-0.05, abs=0.01)
    assert smooth.caution_for(1.0) == pytest.approx(1.0, abs=0.2)


def test_families_count_the_same_however_often_they_are_driven():
    rng, families = np.random.default_rng(0), np.repeat([0, 1], [40, 10])
    draws = rng.normal(np.where(families, 1.1, 0.9), np.where(families, 0.01, 0.1), (2000, 50))
    means = [mean_of_families(each, families) for each in draws]
    stated = np.mean([np.linalg.norm(caution_errors(each, families, -1.0)) for each in draws])
    assert np.mean(means) == pytest.approx(1.0, abs=0.001)
    assert stated == pytest.approx(np.std(means), rel=0.05)


def test_the_slope_of_collisions_is_that_at_the_caution_found():
    """The rate is 0.04 exp(-3 c), so its slope at 0 is -0.12. The straight line has -0.17."""
    bold, wary = (np.arange(100_000) < 4000 * np.exp(-3 * each) for each in (-0.5, 0.5))
    assert rate_slope(0.04, bold, wary, 1.0) == pytest.approx(-0.12, rel=0.01)


def test_a_caution_that_is_held_at_its_limit_has_no_error():
    assert [share_in_range(each, 0.2, 4.0) for each in (1.0, 0.0, -0.5, 5.0)] == pytest.approx([1, 0.5, 0, 0])


def test_no_episode_of_the_search_comes_twice_and_merges_come_most(study):
    rounds = [
        pl.read_parquet(study.path / "shards" / f"{key}-*")
        for key, *_ in study.manifest["calibration"][0]["rounds"]
    ]
    episodes = pl.concat(each.select("family", "episode") for each in rounds)
    counts = dict(episodes["family"].value_counts().rows())
    assert not episodes.is_duplicated().any()
    assert counts["merge"] == 4 * counts["hard-brake"]
