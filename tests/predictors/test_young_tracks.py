"""Tracks of one or two points, which may be false detections."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from predictors import make_predictor
from predictors.filters.young_tracks import with_young_tracks
from predictors.kernels import fused
from predictors.motions import example_observation

NAMES = ["imm", "kalman-cv", "constant-velocity", "kalman-attention", "grip", "vbpf"]
TIMES = 0.2 * torch.arange(-15, 1)


def scene(points, speed=0.0, missed=0, noise=0.1):
    """The ego does 30 m/s, and a car in the next lane 20. Behind that is a track of so many `points`."""
    base = example_observation(1, 3)
    x = torch.stack([30.0 * TIMES, 150.0 + 20.0 * TIMES, 130.0 + speed * TIMES])
    y = torch.tensor([0.0, 3.7, 3.7])[:, None].expand_as(x)
    valid = torch.ones(1, 3, 16, dtype=torch.bool)
    valid[0, 2] = (torch.arange(16) >= 16 - points - missed) & (torch.arange(16) < 16 - missed)
    noise_std = torch.full_like(base.noise_std, noise)
    return replace(base, positions=torch.stack([x, y], -1)[None], valid=valid, noise_std=noise_std)


@pytest.mark.parametrize("name", [*NAMES, "kalman-attention+alone"])
def test_a_new_track_goes_at_the_speed_of_the_traffic_around_it_and_is_doubted(name):
    forecast = make_predictor(name).predict(scene(1))
    assert forecast.velocity[0, 2, 0] == pytest.approx(20.0, abs=0.3)
    assert forecast.means[0, 2, :, -1, 0].tolist() == pytest.approx(
        [230.0] * forecast.means.shape[2], abs=1.5
    )
    # Five seconds at an unknown speed with a deviation of 10 m/s.
    assert forecast.covariances[0, 2, 0, -1, 0, 0].sqrt() == pytest.approx(50.0, rel=0.02)


@pytest.mark.parametrize(("noise", "speed"), [(0.05, 0.05), (3.0, 16.4)])
def test_two_points_move_that_speed_as_far_as_their_noise_allows(noise, speed):
    """The measured speed of 0 has the variance 2 σ² / 0.2², against the prior's 10²."""
    assert make_predictor("imm").predict(scene(2, noise=noise)).velocity[0, 2, 0] == pytest.approx(
        speed, abs=0.3
    )


@pytest.mark.parametrize(
    ("points", "missed", "forecast"), [(1, 1, False), (2, 1, True), (2, 2, False), (3, 4, True)]
)
def test_a_track_that_is_missed_before_it_is_confirmed_gets_no_forecast(points, missed, forecast):
    assert make_predictor("imm").predict(scene(points, missed=missed)).probabilities[0, 2].any() == forecast


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([None, 3]), st.sampled_from([0.1, 0.2, 2.0]))
def test_the_kernel_gives_what_torch_gives_and_leaves_the_models_forecast_alone(seed, speeds, focus, dt):
    base, random = example_observation(4, 7), torch.Generator().manual_seed(seed)
    valid = torch.rand(base.valid.shape, generator=random) < torch.rand(4, 7, 1, generator=random) ** 2
    valid[0, 1] = torch.arange(16) == seed % 16
    positions = (base.positions + torch.randn(base.positions.shape, generator=random)).where(
        valid[..., None], torch.nan
    )
    noise_std = torch.rand(positions.shape, generator=random)
    seen = replace(base, positions=positions, valid=valid, noise_std=noise_std, focus=focus, dt=dt)
    if speeds:
        speed_std = torch.where(torch.rand(valid.shape, generator=random) < 0.3, 0.1, 1000.0)
        speed_std[0] = 1000.0
        seen = replace(seen, speeds=torch.full(valid.shape, 20.0), speed_std=speed_std)
    own = make_predictor("imm+young_tracks=false").predict(seen)
    before, fast = own.map(torch.clone), with_young_tracks(own, seen)
    with fused.switched_off():
        plain = with_young_tracks(own, seen)
    assert not torch.equal(fast.covariances[0, 1], own.covariances[0, 1])
    torch.testing.assert_close(fast.tensors(), plain.tensors(), atol=2e-3, rtol=1e-4)
    torch.testing.assert_close(own.tensors(), before.tensors(), atol=0.0, rtol=0.0)


def test_a_measured_speed_is_believed_at_once():
    seen = scene(1)
    speeds = torch.tensor([30.0, 20.0, 0.0])[None, :, None].expand(1, 3, 16)
    measured = replace(seen, speeds=speeds.contiguous(), speed_std=torch.full((1, 3, 16), 0.05))
    assert make_predictor("kalman-cv").predict(measured).velocity[0, 2, 0] == pytest.approx(0.0, abs=0.5)


def test_earlier_checkpoints_and_users_models_keep_their_own_unless_they_ask(tmp_path):
    (tmp_path / "still.py").write_text(
        "class Still:\n    def predict_points(self, history, dt, horizon):\n"
        "        return history[:, :, -1:].repeat(horizon, 2)\n"
    )
    earlier = Path(__file__).parents[1] / "released" / "kalman-cv.safetensors"
    for name, asking in ((earlier, "young_tracks=true"), (tmp_path / "still.py", "front_end=adaptive")):
        own, shared = (
            make_predictor(each).predict(scene(1)).means[0, 2, 0, -1, 0]
            for each in (name, f"{name}+{asking}")
        )
        assert shared == pytest.approx(230.0, abs=1.5)
        assert abs(own - 230.0) > 20.0


@pytest.mark.parametrize("name", ["linear", "c-vgmm-vim", "imm", "kalman-attention"])
def test_a_car_that_is_about_to_stop_is_not_forecast_to_reverse(name):
    seen = scene(16)
    seen.positions[0, 2, :, 0] = 130.0 + 1.0 * TIMES - 3.0 * TIMES**2
    assert make_predictor(name).predict(seen).means[0, 2, :, :, 0].diff().min() >= -1e-3


def test_imm_forecasts_no_more_speeding_up_than_its_setting():
    seen = scene(16, noise=0.0)
    seen.positions[0, 2, :, 0] = 130.0 + 20.0 * TIMES + 2.0 * TIMES**2
    capped, free = (make_predictor(each).predict(seen) for each in ("imm", "imm+most_acceleration=100"))
    # At most 1 m/s² for 5 s adds 12.5 m to coasting.
    beyond = [
        each.means[0, 2, 1, -1, 0] - each.position[0, 2, 0] - 5.0 * each.velocity[0, 2, 0]
        for each in (capped, free)
    ]
    assert 0.0 < beyond[0] < 12.5 < beyond[1]
