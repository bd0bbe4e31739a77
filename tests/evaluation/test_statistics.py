import numpy as np
import pytest
from scipy import stats

from evaluation.statistics.gain import everyday_gain
from evaluation.statistics.intervals import Estimate, frequency_interval, mean_interval, rate_interval
from evaluation.statistics.paired import holm, paired_difference
from evaluation.studies.stress.search import Proposal, weighted_rate
from evaluation.studies.stress.tolerance import breaking_scale, crossing

TRIALS = 3000


def one_each(values):
    return values.astype(float), np.ones(len(values))


def clustered(rng, draw):
    counts = rng.integers(1, 9, 60)
    return draw(counts).astype(float), counts.astype(float)


def paired_rates(rng):
    hard = rng.random(300)
    return paired_difference(*(1.0 * (rng.random(300) < hard * rate) for rate in (0.3, 0.2)), np.arange(300))


def gain(rng):
    oracle = rng.gamma(2.0, 1.0, 150)
    way = rng.gamma(2.0, 0.15, 150)
    return everyday_gain(oracle + 0.6 * way + rng.normal(0, 0.2, 150), oracle + way, oracle, np.arange(150))


def bursts(rng):
    kilometres = rng.uniform(0.2, 0.6, 300)
    return frequency_interval(2.0 * rng.poisson(0.25 * kilometres * 2), kilometres, 300)


SIMULATIONS = {
    "everyday gain": (0.4, gain),
    "events in bursts": (1.0, bursts),
    "rate": (0.1, lambda rng: rate_interval(*one_each(rng.random(200) < 0.1))),
    "clustered rate": (
        0.25,
        lambda rng: rate_interval(*clustered(rng, lambda n: rng.binomial(n, rng.beta(1, 3, 60)))),
    ),
    "skewed mean": (0.8, lambda rng: mean_interval(*one_each(rng.beta(2, 0.5, 100)))),
    "clustered RMSE": (
        2.0,
        lambda rng: mean_interval(*clustered(rng, lambda n: rng.chisquare(n) * rng.uniform(2, 6, 60))).root(),
    ),
    "paired mean": (
        0.3,
        lambda rng: paired_difference(
            (base := rng.normal(size=50)) + rng.normal(0.3, 1, 50), base, np.arange(50)
        ),
    ),
    "paired rates": (0.05, paired_rates),
}


@pytest.mark.parametrize("name", SIMULATIONS)
def test_intervals_cover_the_truth_93_to_97_percent_of_the_time(name):
    (truth, simulate), rng = SIMULATIONS[name], np.random.default_rng(0)
    found = [simulate(rng) for _ in range(TRIALS)]
    assert 0.93 <= np.mean([each.low <= truth <= each.high for each in found]) <= 0.97


@pytest.mark.parametrize("hits", [0, 3, 50])
def test_wilson_agrees_with_scipy(hits):
    expected = stats.binomtest(hits, 50).proportion_ci(method="wilson")
    assert rate_interval(*one_each(np.arange(50) < hits))[1:3] == pytest.approx(tuple(expected))


def test_paired_tests_agree_with_scipy():
    first, second = np.random.default_rng(0).normal(size=(2, 30))
    assert paired_difference(first, second, np.arange(30)).p == pytest.approx(
        stats.ttest_rel(first, second).pvalue
    )
    crashes = np.array([[1.0] * 7 + [0] * 23, [0.0] * 7 + [1] + [0] * 22])
    assert paired_difference(*crashes, np.arange(30)).p == pytest.approx(stats.binomtest(7, 8).pvalue)


def test_the_episodes_needed_give_eighty_percent_power():
    change = stats.zscore(np.random.default_rng(0).normal(size=400), ddof=1) + 0.1
    assert paired_difference(change, np.zeros(400), np.arange(400)).episodes_needed == 785


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_the_breaking_scale_interpolates_and_knows_its_ends():
    scales = np.array([0.0, 1, 2, 4])
    assert [
        crossing(scales, np.array([0.1, 0.1, 0.2, 0.4]), limit) for limit in (0.05, 0.3, 0.5)
    ] == pytest.approx([0, 3, np.inf])
    crashed = np.random.default_rng(0).random(500) < 0.1 * scales[:, None]
    value, low, high = breaking_scale(scales, crashed * 1.0, np.arange(500), 0.25)
    assert 2.0 < low < min(value, 2.5) < max(value, 2.5) < high < 3.2


def test_the_search_finds_a_rare_corner_and_still_estimates_its_rate():
    rng, proposal = np.random.default_rng(0), Proposal.uniform(4)
    points, weights = np.empty((0, 4)), np.empty(0)
    for _ in range(8):
        drawn = proposal.draw(300, rng)
        points, weights = np.vstack([points, drawn]), np.append(weights, proposal.weights(drawn))
        margins = np.maximum(points[:, :2].max(1) - 0.1, 0.0)
        proposal = proposal.refitted(points, margins, weights)
    rate = weighted_rate(margins == 0, weights)
    assert (margins == 0).mean() > 20 * 0.01
    assert 0.008 < rate.low < 0.01 < rate.high < 0.012


def test_three_clusters_without_a_crash_do_not_show_two_predictors_to_be_the_same():
    found = paired_difference(np.zeros(30), np.zeros(30), np.arange(30) % 3)
    assert (found.low, found.high) == pytest.approx((-1.96 / 5, 1.96 / 5), abs=1e-3)


def test_a_mean_of_few_values_has_students_interval():
    values = np.array([1.0, 2.0, 4.0, 9.0])
    expected = stats.ttest_1samp(values, 0.0).confidence_interval()
    assert mean_interval(*one_each(values))[1:3] == pytest.approx(expected)


def test_an_independent_error_adds_in_quadrature():
    assert Estimate(10.0, 7.0, 13.0, 5).widened(4.0 / stats.norm.ppf(0.975)) == pytest.approx((10, 5, 15, 5))


def test_a_frequency_of_evenly_spread_events_has_poissons_exact_interval():
    found = frequency_interval(np.ones(3), np.full(3, 2.0), 3)
    assert found[1:3] == pytest.approx([stats.chi2.ppf(0.025, 6) / 12, stats.chi2.ppf(0.975, 8) / 12])


def test_holm_never_gives_a_larger_p_value_the_smaller_adjusted_one():
    assert holm(np.array([0.011, 0.01, 0.012])) == pytest.approx([0.03] * 3)
