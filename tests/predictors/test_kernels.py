"""The CPU kernels against their twins in torch, which train the models and run them on GPUs."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from predictors import make_predictor
from predictors.features.scales import squash
from predictors.features.surroundings import lane_features, least
from predictors.kernels import cells, fused
from predictors.motions import example_observation

NETWORKS = ("kalman-attention", "grip", "cs-lstm", "linear")
"""They read their tracks through the front end, which has a kernel."""


def crowd():
    """Enough vehicles for the large-batch paths, with gaps, padding, and lanes that end and begin."""
    base, random = example_observation(scenes=24, vehicles=11), torch.Generator().manual_seed(1)
    assert base.present.numel() >= cells.LARGE_BATCH
    valid = base.valid & (torch.rand(base.valid.shape, generator=random) < 0.85)
    valid[:, 0], valid[::3, -2:] = True, False
    extents = base.lane_extents.clone()
    extents[::2, 0, 1], extents[1::2, 2, 0] = 30.0, 10.0
    sizes = base.sizes * (0.8 + torch.rand(base.sizes.shape, generator=random))
    return replace(base, valid=valid, lane_extents=extents, sizes=sizes)


def both_ways(work, monkeypatch):
    with fused.replacing_layers():
        by_kernel = work()
    monkeypatch.setattr(fused, "applies", lambda *_: False)
    return by_kernel, work()


@pytest.mark.parametrize("name", NETWORKS)
def test_a_forecast_agrees_with_torch_alone_to_a_centimetre(name, monkeypatch):
    model, observation = make_predictor(name), crowd()
    found = both_ways(lambda: model.predict(observation), monkeypatch)
    by_kernel, by_torch = (each.map(lambda value: value[observation.present]) for each in found)
    assert not torch.equal(by_kernel.means, by_torch.means)
    torch.testing.assert_close(by_kernel.means, by_torch.means, atol=0.01, rtol=0)
    torch.testing.assert_close(by_kernel.covariances, by_torch.covariances, atol=1e-3, rtol=0.01)
    torch.testing.assert_close(by_kernel.probabilities, by_torch.probabilities, atol=1e-3, rtol=0)


def test_lane_features_give_the_offset_the_lanes_beside_and_the_nearness_of_the_end():
    edges = torch.tensor([[[2.0, -2.0], [-2.0, -6.0]]])
    extents = torch.tensor([[[-1e5, 1e5], [-1e5, 60.0]]])
    observation = replace(example_observation(1, 2), lane_edges=edges, lane_extents=extents)
    found = lane_features(observation, torch.tensor([[[0.0, 0.5], [0.0, -4.25], [70.0, 0.0]]]))
    np.testing.assert_allclose(found[0], [[0.5, 0, 1, 0], [-0.25, 1, 0, np.exp(-1)], [0, 0, 0, 0]], atol=1e-6)


def test_the_least_are_the_eligible_in_order_of_cost():
    cost = torch.tensor([[5.0, 1.0, 4.0, 2.0, 3.0]]).expand(2, -1)
    index, exists = least(cost, torch.tensor([[1, 0, 1, 1, 1], [1, 0, 0, 0, 0]], dtype=torch.bool), 3)
    assert (index[exists].tolist(), exists.sum(1).tolist()) == ([3, 4, 2, 0], [3, 1])


def test_squashing_is_the_signed_logarithm_and_hides_no_nan():
    values = np.concatenate([[0.0], np.logspace(-6, 30, 2000), -np.logspace(-6, 30, 2000)]).astype(np.float32)
    expected = np.sign(values) * np.log1p(np.abs(values.astype(float)))
    np.testing.assert_allclose(squash(torch.from_numpy(values)), expected, atol=1e-7, rtol=1e-6)
    assert not squash(torch.tensor([float("nan"), float("inf")])).isfinite().any()
