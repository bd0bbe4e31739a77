from dataclasses import replace

import pytest
import torch

from predictors import FalseBraking, Lag, check_predictor, make_predictor
from predictors.conformance import example_observation
from predictors.controls import CONTROLS
from predictors.loading import fingerprint, label_of

OBSERVATION = example_observation(truth=True)


def forecast(name, observation=OBSERVATION):
    return make_predictor(name).predict(observation)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("inner", ["imm", "oracle"])
def test_a_control_keeps_the_contract_and_at_no_strength_changes_nothing(control, inner):
    check_predictor(f"{inner}+{control}=0.6")
    neutral, plain = forecast(f"{inner}+{control}={int(control == 'std_scale')}"), forecast(inner)
    torch.testing.assert_close((neutral.means, neutral.covariances), (plain.means, plain.covariances))


def test_false_braking_takes_half_a_t_squared_from_the_scored_vehicle_and_those_ahead_until_they_stand():
    plain = forecast("oracle")
    lost = (plain.means - forecast("oracle+false_braking=2").means)[:, :, 0, :, 0]
    ahead = plain.position[..., 0] >= plain.position[:, :1, 0]
    torch.testing.assert_close(lost[ahead], (OBSERVATION.times**2).expand_as(lost[ahead]), atol=1e-3, rtol=0)
    assert lost[~ahead].abs().max() == 0
    assert forecast("oracle+false_braking=9").means[ahead][..., 0].diff()[..., -1].abs().max() < 1e-4


def test_covariances_are_scaled_and_doubt_is_added_along_the_road():
    plain = forecast("kalman-cv").covariances
    torch.testing.assert_close(forecast("kalman-cv+std_scale=3").covariances, 9 * plain)
    added = (forecast("kalman-cv+doubt=8").covariances - plain)[0, 1, 0, 9]
    torch.testing.assert_close(added, torch.tensor([[256.0, 0.0], [0.0, 0.0]]))


def test_jitter_has_its_strength_is_fresh_each_step_and_begins_anew_with_its_scene():
    crowd = example_observation(2, 250, truth=True)
    jitter, truth = make_predictor("oracle+jitter=2"), forecast("oracle", crowd).velocity
    errors = torch.stack([jitter.predict(crowd).velocity[0] - truth[0] for _ in range(8)])
    assert errors.std((0, 1)).tolist() == pytest.approx([2.0, 0.5], rel=0.06)
    assert (errors[1:] * errors[:-1]).mean().abs() < 0.2
    jitter.reset(torch.tensor([True, False]))
    again = jitter.predict(crowd).velocity - truth
    torch.testing.assert_close(again[0], errors[0])
    assert (again[1] - errors[0]).abs().mean() > 0.5


def test_lag_misses_the_newest_points_and_still_forecasts_the_same_instants():
    turned = OBSERVATION.positions.clone()
    turned[:, :, -2:] += 3.0
    late = forecast("kalman-cv+lag=0.4", replace(OBSERVATION, positions=turned))
    torch.testing.assert_close(late.means, forecast("kalman-cv+lag=0.4").means)
    assert (late.means[:, :, 0, 4] - OBSERVATION.truth[:, :, 5]).abs().max() < 1.0
    assert (late.position - OBSERVATION.truth[:, :, 0]).abs().max() < 0.4
    young = replace(OBSERVATION, valid=OBSERVATION.valid & (torch.arange(16) > 13))
    assert forecast("kalman-cv+lag=0.4", young).probabilities.sum() == 0


def test_controls_wrap_a_users_file_and_each_other(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class M:\n def predict_points(s, h, dt, n): return h[:, :, -1:].repeat(n, 2)"
    )
    named, built = (
        make_predictor(f"{tmp_path}/mine.py+false_braking=2+lag=0.4"),
        Lag(FalseBraking(tmp_path / "mine.py", 2), 0.4),
    )
    assert label_of(built) == f"{tmp_path}/mine.py+false_braking=2+lag=0.4"
    assert fingerprint(named) == fingerprint(built) != fingerprint(Lag(built.inner, 0.2))
    assert make_predictor("imm+lag=0.2+gate=5").inner.settings.gate == 5


@pytest.mark.parametrize("name", ["imm+lag=-1", "imm+jitter=much", "imm+std_scale=0", "imm+doubt=nan"])
def test_a_bad_strength_is_named(name):
    with pytest.raises(ValueError, match="must be a number from"):
        make_predictor(name)
