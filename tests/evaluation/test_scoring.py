import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special, stats
from sklearn.metrics import average_precision_score
from support import Faulty, as_ngsim, motorway_traffic, synthetic_traffic, write_highd

from evaluation import calibrate, score
from evaluation.data.protocols import PROTOCOLS, make_protocol
from evaluation.statistics.precision import average_precisions
from evaluation.studies.score.metrics import acceleration_snr, errors_at, similarity


def values(result, metric, column="value", **where):
    return result.rows.filter(metric=metric, **where)[column].to_list()


def test_constant_velocity_gives_the_reference_figures(real_data):
    result = score("constant-velocity", data=real_data / "us101_scenes.csv", split="all", batch=2048)
    assert values(result, "rmse") == pytest.approx([0.747, 1.803, 3.132, 4.773, 6.726], abs=6e-4)
    assert values(result, "rmse", "n") == [59_575, 58_085, 56_595, 55_105, 53_615]


@pytest.mark.parametrize("rate", [10, 25])
def test_errors_are_at_each_horizon_by_time_with_short_futures_masked_and_stopped_cars_counted(
    tmp_path, rate
):
    t = np.arange(10 * rate + 1) / rate
    tracks = [
        pl.DataFrame({"id": i, "t": t, "x": 0.5 * a * t**2, "y": -4.0 * i})
        for i, a in enumerate((0.0, 1.0, 2.0))
    ]
    pl.concat(tracks).write_csv(tmp_path / "t.csv")
    result, h = score("constant-velocity", data=tmp_path / "t.csv", split="all", batch=37), np.arange(1, 6)
    unit = 0.5 * h**2 + 0.1 * h
    assert values(result, "rmse") == pytest.approx(unit * np.sqrt(5 / 3), rel=1e-3)
    assert values(result, "fde") == pytest.approx(unit, rel=1e-3)
    assert values(result, "ade")[0] == pytest.approx(
        np.mean([0.5 * s**2 + 0.1 * s for s in np.arange(1, 6) / 5]), rel=1e-3
    )
    assert values(result, "rmse", "n") == [3 * ((7 - each) * rate + 1) for each in h]
    assert values(result, "rmse_lateral") == pytest.approx([0] * 5, abs=1e-4)


def test_scene_metrics_leave_out_the_neighbours_of_other_splits(tmp_path):
    t = np.arange(101) / 10
    tracks = [
        pl.DataFrame({"id": i, "t": t, "x": 10 * t + (i < 7) * 0.1 * t**2, "y": -3.7 * (i % 2)})
        for i in (1, 2, 9, 10)
    ]
    pl.concat(each.with_columns(pl.col("x") + pl.col("id")) for each in tracks).write_csv(tmp_path / "t.csv")
    held_out, whole = (
        score("constant-velocity", data=tmp_path / "t.csv", protocol="grip", split=split)
        for split in ("test", "all")
    )
    assert values(held_out, "rmse_scene")[-1] < 0.01 < 1 < values(whole, "rmse_scene")[-1]
    assert values(held_out, "rmse_scene", "n")[-1] == 2 * values(held_out, "rmse", "n")[-1]


def test_mixture_variants_never_choose_the_mode_by_the_truth_unless_named_min():
    truth, means = np.zeros((1, 1, 2), np.float32), np.float32([[[[3, 0]], [[0, 1]]]])
    found = errors_at(
        0, truth, means, np.tile(np.float32([4, 0, 1]), (1, 2, 1, 1)), np.float32([[0.75, 0.25]])
    )
    normal = stats.multivariate_normal([0, 0], [4, 1])
    assert [found[name][0] for name in ("fde", "fde_weighted", "fde_min", "rmse_weighted", "miss_rate")] == [
        3,
        2.5,
        1,
        7,
        0,
    ]
    assert found["nll"][0] == pytest.approx(-np.log(0.75 * normal.pdf([3, 0]) + 0.25 * normal.pdf([0, 1])))
    assert found["similarity"][0] == pytest.approx(normal.pdf([3, -1]) ** 2)


def test_snr_falls_by_20_db_with_ten_times_the_jitter():
    t, jitter = 0.2 * np.arange(25), np.random.default_rng(0).normal(size=25)
    paths = np.stack([np.column_stack([t**2 + size * jitter, 0 * t]) for size in (1e-4, 1e-3)])
    assert -np.diff(acceleration_snr(paths, 0.2)) == pytest.approx(20, abs=0.1)


def test_results_do_not_depend_on_batch_size(table_file):
    small, large = (
        score("linear,kalman-cv-multimodal", data=table_file, sensor="camera", batch=size).rows
        for size in (7, 500)
    )
    assert_frame_equal(
        *(
            each.sort("predictor", "metric", "horizon_s").filter(pl.col("metric") != "acceleration_snr")
            for each in (small, large)
        ),
        rel_tol=1e-3,
        abs_tol=1e-4,
    )


def test_one_scene_scores_the_same_in_every_format(tmp_path, table_file):
    as_ngsim(synthetic_traffic()).write_csv(tmp_path / "ngsim.csv")
    files = [
        table_file,
        tmp_path / "ngsim.csv",
        *(write_highd(synthetic_traffic(), tmp_path / str(way), way) for way in (1, 2)),
    ]
    found = [
        score("kalman-attention", data=file, split="all", sensor="gaussian", samples=100) for file in files
    ]
    for metric in ("rmse", "rmse_lateral", "rmse_lane_change", "nll"):
        for other in found[1:]:
            assert values(other, metric) == pytest.approx(values(found[0], metric), abs=3e-3)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol_runs_a_model_of_any_timing_and_the_oracle_is_exact(table_file, protocol):
    result = score("oracle,iaknn", data=table_file, protocol=protocol, samples=12, sensor="clean")
    timing = PROTOCOLS[protocol].timing
    assert values(result, "rmse", "horizon_s", predictor="iaknn")[-1] == pytest.approx(
        timing.dt * timing.horizon
    )
    assert (
        max(values(result, "rmse", predictor="oracle"))
        < 0.01
        < values(result, "rmse", predictor="iaknn")[0]
        < 1.5
    )
    assert make_protocol("vbpf", 0.04).timing.dt == pytest.approx(0.52)


def test_the_measurement_error_is_the_sensors_and_a_filter_lowers_it(table_file):
    result = score("kalman-cv", data=table_file, split="all", sensor="gaussian")
    assert (
        values(result, "estimate_rmse")[0]
        < values(result, "measurement_rmse")[0]
        == pytest.approx(np.hypot(0.44, 0.17), rel=0.05)
    )


@pytest.mark.parametrize("raises", [True, False])
def test_samples_that_a_predictor_fails_on_are_reported(raises):
    result = score(Faulty(raises), scenario="highway", episodes=6, samples=24)
    assert 0 < values(result, "failure_rate")[0] < 1
    assert "Faulty failed on" in result.verdict[0]


def test_a_predictor_without_forecasts_gets_no_error_figures(table_file, tmp_path):
    result = score("blind", data=table_file, samples=5, out=tmp_path)
    assert (values(result, "unforecast_rate"), values(result, "rmse")) == ([1.0], [])


def test_calibration_fits_a_point_predictors_covariance_to_its_residuals(table_file):
    class StandsStill:
        def predict_points(self, history, dt, horizon):
            return history[:, :, -1:].repeat(horizon, 2)

    result = score(calibrate(StandsStill(), table_file), data=table_file, samples=100)
    assert min(values(result, "coverage_99")) > 0.9
    assert values(result, "rmse")[-1] == pytest.approx(75, abs=6)


def test_the_average_precision_and_its_jackknife_are_scikit_learns():
    rng = np.random.default_rng(0)
    clusters, scores = rng.integers(6, size=400), rng.normal(size=400).round(1)
    changed = rng.random(400) < special.expit(2 * scores - 2)
    value, left_out = average_precisions(clusters, scores, changed, np.ones(400), 6)
    assert value == pytest.approx(average_precision_score(changed, scores))
    kept = [clusters != each for each in range(6)]
    assert left_out == pytest.approx([average_precision_score(changed[each], scores[each]) for each in kept])


def test_only_foresight_raises_the_precision_of_lane_changes_and_paired_tests_see_it(tmp_path):
    motorway_traffic().write_csv(tmp_path / "t.csv")
    predictors = {"oracle": "oracle", "steady": "constant-velocity", "same": "constant-velocity"}
    result = score(predictors, data=tmp_path / "t.csv", split="all", samples=3000)
    # Five vehicles move by 0.15 m in a second from 2.3 s before they cross, so 2.7 s of each are positive.
    seconds = motorway_traffic().group_by("id").len()["len"].sum() / 10 - 40 * 8 - 5 * 5.6
    assert values(result, "lane_change_base_rate") == pytest.approx([5 * 2.7 / seconds] * 3, rel=0.3)
    assert values(result, "lane_change_ap", predictor="oracle") == [pytest.approx(1.0, abs=0.01)]
    pairs = result.tables["differences"].filter(metric="rmse")
    assert pairs.select("other", "distinct").rows() == [("steady", True), ("same", True), ("same", False)]
    assert pairs["value"][0] == pytest.approx(-values(result, "rmse", predictor="steady")[-1], abs=0.01)
    assert "cannot tell it from" in result.verdict[0]


def test_the_minimum_over_modes_takes_the_path_that_ends_nearest_among_those_with_a_probability():
    misses = np.float32([[1, 9], [4, 2], [3, 5], [0, 0]])
    means = np.stack([misses, 0 * misses], -1)[None]
    parts = (np.zeros((1, 2, 2), np.float32), means, np.tile(np.float32([1, 0, 1]), (1, 4, 2, 1)))
    first, last = (errors_at(step, *parts, np.float32([[0.5, 0.2, 0.3, 0.0]])) for step in (0, 1))
    assert [first["fde_min"][0], last["fde_min"][0], last["rmse_min"][0]] == [4, 2, 4]


def test_each_error_is_of_its_own_axis_and_span_and_a_mode_without_probability_saves_no_miss():
    means = np.float32([[[[0, 1], [3, 4], [9, 9]], [[0, 0], [0, 0], [0, 0]]]])
    covariances = np.tile(np.float32([9, 0, 16]), (1, 2, 3, 1))
    found = errors_at(1, np.zeros((1, 3, 2), np.float32), means, covariances, np.float32([[1, 0]]))
    names = ("rmse_longitudinal", "rmse_lateral", "ade", "miss_rate", "coverage_50", "coverage_90")
    assert [found[name][0] for name in names] == [9, 16, 3, 1, 0, 1]


def test_the_similarity_of_modes_follows_their_correlation():
    means, normal = np.float32([[[0, 0], [1, 2]]]), stats.multivariate_normal([0, 0], [[4, 1], [1, 2]])
    assert similarity(means, np.tile(np.float32([4, 1, 2]), (1, 2, 1))) == pytest.approx(
        normal.pdf([1, 2]) ** 2
    )
