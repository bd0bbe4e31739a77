"""The traced programs against the plain torch code that they were made from."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from predictors import make_predictor, tracing
from predictors.motions import example_observation
from predictors.tracing import machine
from predictors.tracing.methods import traces_of
from predictors.tracing.tape import Untraceable
from predictors.tracing.tracer import Trace


def awkward(speeds):
    """The first scene, which is the one traced, is plain. The others have gaps, young tracks and padding."""
    base, random = example_observation(scenes=6, vehicles=9), torch.Generator().manual_seed(1)
    valid = torch.rand(base.valid.shape, generator=random) < 0.8
    valid[0], valid[:, 0], valid[2, -3:], valid[3, 1:4, :-1] = True, True, False, False
    positions = (base.positions + torch.tensor([300.0, 0.0])).masked_fill(~valid[..., None], torch.nan)
    measured = {"speeds": 15.0 + torch.rand(valid.shape, generator=random), "speed_std": valid * 0.5 + 0.1}
    return replace(base, positions=positions, valid=valid, **measured if speeds else {})


@pytest.mark.parametrize("speeds", [False, True])
@pytest.mark.parametrize(
    "name", ["kalman-rnn", "iaknn", "saknn", "grip", "kalman-attention", "vbpf+sampled=0"]
)
def test_a_traced_forecast_is_the_plain_one_to_a_millimetre(name, speeds):
    model, observation = make_predictor(name), awkward(speeds)
    plain = model.predict(observation)
    with tracing.enabled():
        fast = model.predict(observation)
    assert traces_of(model) and all(traces_of(model))
    for found, wanted in zip(fast.tensors(), plain.tensors(), strict=True):
        torch.testing.assert_close(
            found[observation.present],
            wanted[observation.present],
            atol=1e-3,
            rtol=1e-6 if found.shape == plain.means.shape else 1e-3,
        )


def test_a_scene_gets_the_very_same_forecast_in_any_batch_and_new_weights_are_noticed():
    model, observation = make_predictor("iaknn-nofl"), example_observation(3, 4)
    with tracing.enabled():
        together = model.predict(observation).means
        assert torch.equal(model.predict(observation.map(lambda each: each[2:])).means, together[2:])
        with torch.no_grad():
            model.interaction.head.bias += 0.5
        assert (model.predict(observation).means - together).abs().max() > 1.0


@given(st.integers(1, 3), st.integers(1, 9), st.integers(1, 20), st.integers(1, 40))
def test_products_of_any_shape(count, rows, inner, columns):
    left, right = torch.randn(2, count, rows, inner), torch.randn(2, count, inner, columns)
    trace = Trace(lambda a, b: [a @ b, (a @ b).sum(-1)], [left[:1], right[:1]])
    torch.testing.assert_close(trace([left, right])[0], left @ right, atol=1e-4, rtol=1e-4)


VIEWS = {
    "whole": lambda x, rows, columns: x[:, :rows, :columns].contiguous(),
    "slice": lambda x, rows, columns: x[:, 1 : rows + 1, 2 : columns + 2],
    "transposed": lambda x, rows, columns: x[:, :columns, :rows].mT,
    "backwards": lambda x, rows, columns: x[:, :rows, :columns].flip(1),
    "row": lambda x, rows, columns: x[:, 3:4, :columns].expand(-1, rows, -1),
    "column": lambda x, rows, columns: x[:, :rows, 5:6].expand(-1, -1, columns),
    "padded": lambda x, rows, columns: torch.nn.functional.pad(x[:, :rows, :columns], (9, 0))[..., :columns],
    "constant": lambda x, rows, columns: torch.linspace(-1.0, 1.0, columns).expand(1, rows, -1),
    "joined": lambda x, rows, columns: torch.cat([x[:, :1, :columns] * 2.0, x[:, 1:rows, :columns]], 1),
}
"""Ways in which a [rows, columns] operand can lie in the machine's memory."""


@settings(max_examples=150)
@given(st.integers(1, 19), st.integers(1, 37), st.sampled_from(list(VIEWS)), st.sampled_from(list(VIEWS)))
def test_operands_of_any_layout_are_read_rightly_and_nothing_is_written_outside(rows, columns, one, other):
    def function(x):
        a, b = VIEWS[one](x * 1.5, rows, columns), VIEWS[other](x - 0.25, rows, columns)
        bias = torch.arange(float(rows))
        found = [a + b, a - b, a * b, a / (b.abs() + 1.0), a.maximum(b), a.minimum(b), a.sigmoid(), b.exp()]
        found += [torch.where(a < b, a, b.tanh()), a.cumsum(1), b.cumsum(2), a.sum(1), b.amax(2)]
        doubled = a * 2.0
        found += [(a * 3.0) + b, doubled - doubled[:, :1]]
        found += [a @ b.mT + bias, a.mT @ b, torch.addmm(bias, a[0], b[0].T)[None]]
        return [each + 0.0 * x[:, 0, 0] for each in found]

    first, second = torch.randn(2, 1, 40, 40, generator=torch.Generator().manual_seed(0))
    trace = Trace(function, [first])
    guarded = np.pad(trace.program.memory, 64, constant_values=7.0)
    trace.program = trace.program._replace(memory=guarded[64:-64])
    for found, wanted in zip(trace([second]), function(second), strict=True):
        torch.testing.assert_close(found, wanted, atol=1e-4, rtol=1e-4)
    assert (guarded[:64] == 7.0).all() and (guarded[-64:] == 7.0).all()


def test_a_bias_and_a_slice_cost_no_instruction():
    layer, given = torch.nn.Linear(32, 64), torch.ones(1, 20, 4, 32)
    with torch.no_grad():
        trace = Trace(lambda x: [layer(x[:, :, 1])[..., 16:].tanh()], [given])
    assert trace.program.lines["code"].tolist() == [machine.PRODUCT, machine.TANH, machine.COPY_RUNS]


def overwriting(x):
    copy = torch.ones(1, 4, 6)
    copy[:, 1:3, ::2] = x[:, :2, :3]
    copy[:, 2].mul_(2.0)
    return copy


@pytest.mark.parametrize(
    "function",
    [
        overwriting,
        lambda x: x.cumsum(1).flip(2).roll(1, 1),
        lambda x: torch.nn.functional.pad(x, (1, 2), value=7.0).topk(3, largest=False).values,
        lambda x: x.gather(1, x.argmin(1, keepdim=True)).log_softmax(-1),
        lambda x: torch.searchsorted(x.abs().cumsum(-1), x.abs() + 0.5),
        lambda x: torch.where((x > 0) & ~(x >= 1), torch.nn.functional.softplus(x, 3.0), x.sign()),
        lambda x: torch.nn.functional.layer_norm(x, [6], torch.full([6], 2.0), torch.ones(6)),
    ],
)
def test_an_operation_does_what_torch_does_on_other_values_than_it_was_traced_with(function):
    first, second = torch.randn(2, 1, 4, 6, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(Trace(lambda x: [function(x)], [first])([second])[0], function(second))


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sigmoid", "relu", "abs"])
def test_elementary_functions_agree_and_hide_no_nan(name):
    values = torch.tensor(
        [[0.0, np.nan, np.inf, -np.inf, 200.0, -200.0, 1e30, *np.linspace(-80, 80, 4001)]]
    ).float()
    function = getattr(torch, name)
    found = Trace(lambda x: [function(x)], [values])([values])[0]
    atol = 1e-5 if name in ("tanh", "sigmoid") else 1e-7 * (name == "log")
    torch.testing.assert_close(found, function(values), atol=atol, rtol=1e-6, equal_nan=True)


@pytest.mark.parametrize(
    "function",
    [lambda x: x * 2 if x.sum() > 0 else x, lambda x: x + torch.randn(1), lambda x: x[x > 0], torch.cos],
)
def test_what_a_fixed_program_cannot_do_is_refused(function):
    with pytest.raises(Untraceable):
        Trace(lambda x: [function(x)], [torch.ones(1, 3)])
