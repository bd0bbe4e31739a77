import shlex

import gymnasium
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from support import Faulty
from typer.testing import CliRunner

from evaluation import compare, gate, open_run, score, stress, train
from evaluation.cli import app

SMALL = {"scenario": "hard-brake", "episodes": 24, "seed": 1000, "caution": 0.5}


def pooled(result, metric, column="value"):
    return dict(result.rows.filter(scenario="all", metric=metric).select("predictor", column).rows())


def test_the_hazards_tell_the_bounds_and_a_filter_apart():
    result = compare(
        "oracle,kalman-cv,blind", sensor="camera", caution=0.7, episodes=20, seed=1000, blame=False
    )
    crashes = pooled(result, "collision_rate")
    assert crashes["oracle"] <= 0.01 < crashes["kalman-cv"] < 0.15 < 0.6 < crashes["blind"]
    assert pooled(result, "collision_rate", "n") == dict.fromkeys(crashes, 100)


def test_families_draw_apart_whatever_else_the_study_holds_and_an_environment_can_replay_them():
    options = {"parameters": {"duration_s": 1}, "episodes": 6, "seed": 1000}
    result = compare("blind", **options)
    assert pooled(result, "collision_rate", "high")["blind"] == pytest.approx(
        stats.binomtest(0, 30).proportion_ci(method="wilson").high
    )
    merge, cut_out = (
        result.episodes.filter(scenario=name)["parameter_speed_mps"] for name in ("merge", "cut-out")
    )
    assert (merge - cut_out).abs().min() > 0
    assert compare("blind", scenario="cut-out", **options).episodes["parameter_speed_mps"].equals(cut_out)
    row, env = result.episodes.row(3, named=True), gymnasium.make("simenv/Merge-v0")
    env.reset(seed=row["scene_seed"], options={"episode": row["episode"]})
    assert env.unwrapped.simulation.scenes[0].parameters["speed_mps"] == row["parameter_speed_mps"]


def test_the_split_holds_in_the_open_loop_too_and_weights_that_saw_the_data_are_named(
    table_file, tmp_path, caplog
):
    weights = tmp_path / "mine.safetensors"
    train("constant-velocity", weights, data=table_file, sensor="clean")
    options = {"data": table_file, "episodes": 1, "blame": False}
    held_out = compare(weights, **options, parameters={"split": "test"}, out=tmp_path / "run")
    scored = pl.read_parquet(tmp_path / "run" / "shards" / f"{held_out.manifest['open_loop'][0]['key']}-*")
    assert set(scored["cluster"]) == {9, 10, 11}
    assert "have seen this data" not in caplog.text
    assert (
        f"weights of {weights}+lag=0.2 have seen this data"
        in compare([f"{weights}+lag=0.2", "imm"], **options).verdict[1]
    )
    assert "have seen this data" in score(weights, data=table_file, split="val", samples=2).verdict[-1]


def test_on_real_traffic_the_oracle_is_safe_and_the_recorded_driver_never_scored(real_data):
    options = {"data": real_data / "us101_scenes.csv", "episodes": 20, "sensor": "gaussian", "blame": False}
    result = compare("oracle,blind", **options)
    assert (
        pooled(result, "at_fault_collision_rate")["oracle"]
        == 0
        < 0.5
        < pooled(result, "collision_rate")["blind"]
    )
    assert pooled(result, "progress")["oracle"] > 0.85
    assert pooled(compare("blind", planner="human", **options), "collision_rate") == {"blind": 0}


def test_a_predictor_against_itself_shows_no_difference():
    result = compare({"a": "kalman-cv", "b": "kalman-cv"}, sensor="camera", blame=False, **SMALL)
    assert result.tables["differences"].select("value", "p", "distinct").unique().rows() == [
        (0.0, 1.0, False)
    ]
    assert "cannot be told apart" in result.verdict[0]


@pytest.mark.parametrize("raises", [True, False])
def test_failed_episodes_are_reported_and_never_scored(raises):
    result = compare(
        {"faulty": Faulty(raises), "sound": "kalman-cv"},
        scenario="cut-in",
        episodes=8,
        seed=1000,
        blame=False,
    )
    faulty, sound = result.episodes.partition_by("predictor")
    failed = faulty["error"].is_not_null()
    assert 0 < failed.sum() < 8
    assert failed.filter(faulty["parameter_speed_mps"] > 21).all()
    assert pooled(result, "collision_rate", "n") == {"faulty": 8 - failed.sum(), "sound": 8}
    assert faulty.filter(~failed)["progress"].to_list() == pytest.approx(
        sound.filter(~failed)["progress"].to_list()
    )
    assert f"faulty failed in {failed.sum()} episodes" in result.verdict[0]
    assert not gate(result, "collision_rate<=1")["passed"].all()


def test_blame_agrees_with_running_the_clean_sensor_and_the_oracle_by_hand():
    study = SMALL | {"caution": 0.2}
    noisy = compare("kalman-cv", sensor="camera", noise_scale=2, **study).episodes
    clean, oracle = compare("kalman-cv,oracle", blame=False, **study).episodes.partition_by("predictor")
    crashed = zip(noisy["collision"], clean["collision"], oracle["collision"], strict=True)
    expected = [
        None if not a else "sensing" if not b else "prediction" if not c else "neither" for a, b, c in crashed
    ]
    assert noisy["blame"].to_list() == expected
    assert {"sensing", "prediction"} <= set(expected)


def test_a_higher_risk_weight_trades_progress_for_safety():
    rows = compare("kalman-cv", risk_weight="10,3000", blame=False, **SMALL).rows.filter(scenario="all")
    (bold, wary), (fast, slow) = (
        rows.filter(metric=name)["value"] for name in ("collision_rate", "mean_speed")
    )
    assert bold > wary
    assert fast > slow


def test_the_gate_holds_a_run_to_a_condition_and_to_an_earlier_run(tmp_path):
    prompt, late = (compare("kalman-cv", delay=delay, blame=False, **SMALL) for delay in (0, 1.0))
    assert (
        gate(late, against=prompt).filter(~pl.col("passed"))["check"][0].endswith("collision_rate no worse")
    )
    assert gate(prompt, against=prompt)["passed"].all()
    assert gate(prompt, ["collision_rate.low<0.5", "kalman-cv:rmse@1>50"])["passed"].to_list() == [
        True,
        False,
    ]
    for condition, message in (
        ("crashes<1", "Unknown metric"),
        ("rmse<1", "rmse@1 or"),
        ("progress", "no condition"),
    ):
        with pytest.raises(ValueError, match=message):
            gate(prompt, condition)


def test_a_measured_delay_is_stored_and_the_oracle_is_free():
    delays = compare("oracle,kalman-cv", delay="measured", scenario="cut-in", episodes=1).manifest["delays"]
    assert delays["oracle"] == 0 < delays["kalman-cv"]


def test_stress_sweeps_each_fault_and_its_crashes_replay(tmp_path):
    (tmp_path / "my sensor.toml").write_text(
        '[[fault]]\nkind = "latency"\ndelay_s = 0.5\n[[fault]]\nkind = "bias"\nalong_m = 0.01\n'
    )
    result = stress(
        scenario="hard-brake",
        sensor=tmp_path / "my sensor.toml",
        caution=0.4,
        scales=[0, 3],
        limit=0.25,
        episodes=12,
        rounds=2,
        seed=1000,
        out=tmp_path / "run",
    )
    limits = dict(result.rows.filter(metric="breaking_scale").select("fault", "value").rows())
    assert limits["bias"] is None
    assert 0 < limits["latency"] < 3
    crash = result.tables["crashes"].row(0, named=True)
    replay = CliRunner().invoke(
        app, [*shlex.split(crash["command"])[1:], "--out", str(tmp_path / "crash.png"), "--json"]
    )
    assert pl.read_json(replay.stdout.encode())["impact_speed"][0] == pytest.approx(
        crash["impact_speed"], abs=1e-3
    )
    assert_frame_equal(open_run(tmp_path / "run").rows, result.rows)


def test_stress_says_who_withstands_noise_only_by_hanging_back():
    settings = {
        "scenario": "hard-brake",
        "sensor": "gaussian",
        "scales": [0, 40],
        "limit": 0.9,
        "episodes": 4,
    }
    timid, exact = stress(["constant-velocity", "oracle"], search="noise", **settings).verdict[:2]
    assert "constant-velocity is shown to stay under 90%" in timid and "it hangs back" in timid
    assert "oracle is shown to stay under 90%" in exact and "it hangs back" not in exact


def test_a_gate_that_tests_none_of_the_users_predictors_fails_and_says_how_to_pair_them():
    small = SMALL | {"episodes": 2, "blame": False}
    old, renamed, paired, alone = (
        compare(["imm", *own], **small)
        for own in (["v1=linear"], ["v2=linear"], ["v1=kalman-cv", "v3=linear"], ["kalman-cv"])
    )
    for new in (renamed, alone):
        ((_, advice, passed),) = gate(new, against=old).rows()
        assert not passed and "--predictor 'v1=NEW'" in advice
    assert gate(paired, against=old)["check"].str.starts_with("v1,").any()
