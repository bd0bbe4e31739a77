"""The search for what a sensor must reach, and verdicts that claim only what is shown."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from evaluation import compare, gate, open_run, stress
from evaluation.statistics.bounds import Evidence
from evaluation.studies.compare.verdict import _condition
from evaluation.studies.stress.ladder import climb, ladders

STANDING_CAR = {"scenario": "stop-and-go", "sensor": "clean", "parameters": {"lookalikes": 0, "vehicles": 4}}


def evidence(crashes, n, risk=0.05):
    return Evidence.of(1.0 * (np.arange(n) < crashes), np.arange(n), risk)


def test_three_crashes_in_80_are_not_shown_to_be_under_5_per_cent():
    found = evidence(3, 80)
    assert found.high == pytest.approx(stats.binomtest(3, 80, alternative="less").proportion_ci().high)
    assert found.low == pytest.approx(stats.binomtest(3, 80, alternative="greater").proportion_ci().low)
    needed = found.episodes_needed(0.05)
    assert evidence(round(0.0375 * needed), needed).high == pytest.approx(0.05, abs=0.001)
    assert (evidence(0, 80).episodes_needed(0.0), evidence(5, 80).episodes_needed(0.05)) == (None, None)


def test_episodes_that_crash_together_count_as_one():
    together = Evidence.of(1.0 * (np.arange(400) < 20), np.arange(400) // 10)
    assert together.high == pytest.approx(evidence(2, 40).high, abs=0.01)


@pytest.mark.parametrize("rates", [[0.0, 0.01, 0.02, *[0.0501] * 11], np.linspace(0.005, 0.12, 14)])
def test_the_stated_requirement_is_too_weak_in_at_most_one_repeat_in_twenty(rates):
    rng, rounds, shown = np.random.default_rng(0), 6, []
    for _ in range(300):
        crashed = 1.0 * (rng.random((len(rates), 3200)) < np.array(rates)[:, None])

        def look(place, number, crashed=crashed):
            return Evidence.of(crashed[place, : 100 << number], np.arange(100 << number), 0.05 / rounds)

        shown.append(climb(look, len(rates), rounds, 0.05).shown)
    assert np.mean(np.array(shown) > np.less(rates, 0.05).sum()) <= 0.05
    assert np.median(shown) >= 3


def test_nothing_beyond_a_setting_that_is_not_shown_is_claimed_and_episodes_go_to_the_border():
    rates = [0.0, 0.03, 0.2, 0.0]
    found = climb(lambda place, number: evidence(rates[place] * (100 << number), 100 << number), 4, 6, 0.05)
    assert found == (2, [0, 2, 0, 0], True)


def test_a_range_becomes_round_values_from_the_strongest():
    found = ladders(["range_m=20:150", "latency_s=0.25:0:0.1"])
    assert found == {"range_m": list(range(150, 10, -10)), "latency_s": [0, 0.1, 0.2, 0.25]}
    assert ladders({"range_m": (20, 40, 20)}) == {"range_m": [40, 20]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": "requirement"}, "go together"),
        ({"search": "noise", "vary": "range_m=20:50"}, "go together"),
        ({"vary": "range_m=20"}, "NAME=LOW:HIGH"),
        ({"vary": "reach=20:50"}, "Unknown setting to vary"),
        ({"vary": "miss_rate=0:20"}, "from 0 to 1"),
        ({"vary": "range_m=20:50", "map": True}, "two settings"),
    ],
)
def test_a_bad_search_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        stress(**options)


def test_a_sensor_must_see_far_enough_and_a_timid_predictor_is_named(tmp_path):
    names = ["imm", "imm+doubt=12", "blind"]
    result = stress(
        names, **STANDING_CAR, vary="range_m=4:124:60", limit=0.5, episodes=8, rounds=2, out=tmp_path
    )
    found = json.loads(json.dumps(result.to_json()))["requirements"]
    assert [each["value"] for each in found] == [64, 64, None]
    assert found[0]["upper_bound"] == pytest.approx(1 - 0.025 ** (1 / 8))
    assert ["hanging back" in each for each in result.verdict[:3]] == [False, True, False]
    assert result.summary["Requirement"].to_list() == ["64 or more", "64 or more", "not shown"]
    assert_frame_equal(open_run(tmp_path).rows, result.rows)
    page = (tmp_path / "report.html").read_text()
    assert (
        page.index("64 or more") < page.index("Collisions against each setting") < page.index('id="verdict"')
    )


def test_two_settings_are_mapped_with_the_risk_shared_among_the_rows(tmp_path):
    vary = ["range_m=4:104:100", "miss_rate=0:1:1"]
    result = stress("imm", **STANDING_CAR, vary=vary, map=True, limit=0.5, episodes=8, rounds=1, out=tmp_path)
    found = result.tables["requirements"]
    assert found.select("with_value", "value").rows() == [(0, 104), (1, None)]
    assert found["upper_bound"][0] == pytest.approx(1 - 0.025 ** (1 / 8))
    assert (tmp_path / "figures" / "collisions-against-two-settings.png").exists()


def test_a_few_episodes_without_a_crash_show_no_limit():
    options = STANDING_CAR | {"sensor": "gaussian", "episodes": 6}
    result = stress("oracle", **options, search="noise", scales=[0, 1], limit=0.05)
    assert "is not shown to stay under 5%" in result.verdict[0] and "would take about 59" in result.verdict[0]
    checks = gate(compare("oracle", **options), ["collision_rate<0.05", "collision_rate<0.9"])
    assert ["not shown" in each for each in checks["found"]] == [True, False]


def test_a_lead_in_the_driving_score_is_named_as_that_beside_the_crashes():
    def figures(score, rate):
        crashes = {"value": rate, "low": 0.0, "high": 0.2, "n": 50}
        return {"driving_score": {"value": score}, "progress": {"value": 1.0}, "collision_rate": crashes}

    pairs = pl.DataFrame({"predictor": "a", "other": "b", "distinct": True})
    said = " ".join(_condition("camera", {"a": figures(0.9, 0.04), "b": figures(0.8, 0.0)}, pairs))
    assert (
        "Its driving score is higher" in said and "Crashes: a 2, b 0. So it crashed more often than b" in said
    )


def test_blame_names_another_predictor_that_avoids_a_crash_behind_the_same_sensor():
    options = {"scenario": "hard-brake", "sensor": "camera", "caution": 0.4, "episodes": 30, "seed": 1000}
    result, other = compare("kalman-cv", **options), compare("imm", blame=False, **options).episodes
    sensing = result.episodes["blame"].eq_missing("sensing")
    expected = ["" if each else "imm" for each in other.filter(sensing)["collision"]]
    assert result.episodes.filter(sensing)["avoided_by"].to_list() == expected and "imm" in expected
    assert f"Another predictor avoids {expected.count('imm')} of those" in result.verdict[0]
