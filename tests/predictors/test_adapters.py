from dataclasses import replace

import cloudpickle
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from safetensors.torch import save_file

from predictors import Conventions, Gaussians, Grid, Nearest, Samples, check_predictor, make_predictor
from predictors.adapters.onnx import Graph
from predictors.loading import fingerprint
from predictors.motions import TIMES, example_observation, observed

FOOT = 0.3048
STARTS = torch.tensor([[100.0, -3.7], [120.0, -3.7], [91.0, 0.0], [150.0, -7.4], [104.0, -7.2]])
SEEN = observed((STARTS[:, None] + torch.tensor([20.0, 0.1]) * TIMES[:, None])[None])


class Extending:
    def __init__(self, answer=lambda paths: paths, **declared):
        self.conventions, self.answer = Conventions(**declared), answer

    def predict_targets(self, inputs):
        own, self.inputs = self.conventions, inputs
        history = np.moveaxis(inputs.history, 0, 1) if own.time_first else inputs.history
        step = (history[:, -1:] - history[:, -2:-1]).repeat(own.horizon, 1)
        paths = step if own.displacements else history[:, -1:] + step.cumsum(1)
        return self.answer(np.moveaxis(paths, 1, 0) if own.time_first else paths)


@pytest.mark.parametrize(
    "declared",
    [
        {},
        {"units": "feet", "x": "right", "y": "forward", "reference": "front", "time_first": True},
        {"frame": "heading", "reference": "rear", "x": "backward", "displacements": True},
        {"frame": "road", "rate": 10, "history": 51, "horizon": 30, "neighbours": Nearest(9)},
        {"rate": 2, "history": 4, "horizon": 12, "neighbours": Grid()},
    ],
)
def test_steady_motion_comes_back_exactly_in_any_conventions(declared):
    forecast = make_predictor(Extending(**declared)).predict(SEEN)
    torch.testing.assert_close(forecast.means[:, :, 0], SEEN.truth[:, :, 1:], atol=5e-3, rtol=0)
    torch.testing.assert_close(forecast.position, SEEN.truth[:, :, 0], atol=1e-3, rtol=0)
    check_predictor(Extending(**declared))


def test_the_model_sees_its_own_units_axes_and_bumpers():
    own, longer = (
        Extending(units="feet", x="right", y="forward", reference="front", neighbours=Nearest(2)),
        SEEN.sizes.clone(),
    )
    longer[0, 2, 0] += 4.0
    make_predictor(own).predict(replace(SEEN, sizes=longer))
    np.testing.assert_allclose(own.inputs.history[0, [0, -1]] * FOOT, [[0.3, -60], [0, 0]], atol=1e-4)
    np.testing.assert_allclose(own.inputs.neighbours[0, :, -1] * FOOT, [[3.5, 4], [-3.7, -7]], atol=1e-4)


def test_the_grid_has_the_left_lane_and_the_rearmost_cell_first_and_no_young_track():
    own = Extending(units="feet", neighbours=Grid())
    make_predictor(own).predict(SEEN)
    assert np.argwhere(own.inputs.mask[0]).tolist() == [[0, 4], [1, 10], [2, 7]]
    np.testing.assert_allclose(own.inputs.neighbours[:3, -1, 0] * FOOT, [-9, 20, 4], atol=1e-4)
    young = SEEN.valid.clone()
    young[0, 1, :5] = False
    make_predictor(own).predict(replace(SEEN, valid=young))
    assert own.inputs.mask[0].sum() == 2


def test_gaussians_are_turned_and_scaled_with_their_axes():
    def answer(paths):
        modes = np.stack([paths, paths], 1)
        return Gaussians(
            modes, np.ones_like(modes) * [2, 10], np.full(modes.shape[:-1], 0.5), np.tile([3, 1], (5, 1))
        )

    forecast = make_predictor(Extending(answer, units="feet", x="right", y="forward")).predict(SEEN)
    wanted = FOOT**2 * torch.tensor([[100.0, -10.0], [-10.0, 4.0]])
    torch.testing.assert_close(forecast.covariances[0, 1, 1, 7], wanted, atol=1e-3, rtol=0)
    assert forecast.probabilities[0, 1].tolist() == [0.75, 0.25]


def test_samples_become_modes_of_equal_weight():
    forecast = make_predictor(Extending(lambda paths: Samples(np.stack([paths, paths * 1.1], 1)))).predict(
        SEEN
    )
    assert forecast.probabilities[0, 0].tolist() == [0.5, 0.5]
    assert forecast.means[0, 0, :, -1, 0].tolist() == pytest.approx([200, 210], abs=0.01)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda paths: paths[:, :20], "horizon=25"),
        (lambda paths: (paths, paths), "Samples"),
        (lambda paths: Gaussians(paths, -np.ones_like(paths)), "logarithms"),
        (lambda paths: Samples(paths[:, None], -np.ones((5, 1))), "logits"),
    ],
)
def test_an_answer_of_the_wrong_form_is_named(answer, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_predictor(Extending(answer)).predict(SEEN)


@pytest.mark.parametrize(
    "declared", [{"units": "ft"}, {"x": "left"}, {"rate": 0}, {"history": 2.5}, {"neighbours": 8}]
)
def test_bad_conventions_are_named(declared):
    with pytest.raises(ValueError, match="must"):
        Conventions(**declared)


def test_the_front_end_steadies_a_differencing_model_and_keeps_a_models_own_setting():
    noisy = example_observation(4, 8, truth=True)
    errors = [
        (make_predictor(name).predict(noisy).means[:, :, 0] - noisy.truth[:, :, 1:])[:, 1:, -1, 0]
        .square()
        .mean()
        .sqrt()
        for name in ("constant-velocity", "constant-velocity+front_end=adaptive")
    ]
    assert errors[1] < 0.5 * errors[0]
    check_predictor("constant-velocity+lag=0.2+front_end=adaptive")
    assert make_predictor("cs-lstm+front_end=raw").settings.front_end == "raw"
    with pytest.raises(ValueError, match="Unknown front_end"):
        make_predictor("imm+front_end=raw")


class Extrapolation(torch.nn.Module):
    def __init__(self, horizon=25):
        super().__init__()
        self.register_buffer("steps", torch.arange(1.0, horizon + 1)[:, None])

    def forward(self, history):
        return history[..., -1:, :] + (history[..., -1:, :] - history[..., -2:-1, :]) * self.steps


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("shape", "free", "horizon", "options"),
    [
        ((1, 3, 16, 2), {0: "a", 1: "b"}, 25, ""),
        ((1, 3, 16, 2), {}, 25, ""),
        ((2, 31, 2), {}, 30, "+rate=10+units=feet"),
    ],
)
def test_an_onnx_file_is_a_predictor_that_travels_to_workers(shape, free, horizon, options, tmp_path):
    path = tmp_path / "net.onnx"
    torch.onnx.export(
        Extrapolation(horizon),
        (torch.zeros(shape),),
        path,
        input_names=["x"],
        dynamic_axes={"x": free},
        dynamo=False,
    )
    packed = cloudpickle.dumps(make_predictor(f"{path}{options}"))
    path.write_bytes(path.read_bytes()[:40])
    torch.testing.assert_close(
        cloudpickle.loads(packed).predict(SEEN).means[:, :, 0], SEEN.truth[:, :, 1:], atol=5e-3, rtol=0
    )
    with pytest.raises(ValueError, match="damaged, or no ONNX"):
        make_predictor(path)


@pytest.fixture
def net(tmp_path):
    (tmp_path / "net.py").write_text(
        "import torch\nclass Net(torch.nn.Module):\n def __init__(s):\n  super().__init__()\n"
        "  s.shift = torch.nn.Linear(1, 2, bias=False)\n"
        " def predict_points(s, h, dt, n): return h[:, :, -1:].expand(-1, -1, n, -1) + s.shift.weight[:, 0]"
    )
    return tmp_path / "net.py"


@pytest.mark.parametrize("name", ["plain.safetensors", "nested.tar"])
def test_weights_load_from_a_state_dict_as_the_advice_says(net, name):
    path, weights = net.with_name(name), torch.tensor([[3.0], [1.0]])
    if name.endswith(".tar"):
        torch.save({"epoch": 3, "state_dict": {"module.shift.weight": weights}}, path)
    else:
        save_file({"shift.weight": weights}, path)
    with pytest.raises(ValueError, match=rf"mine\.py\+weights=.*{name}"):
        make_predictor(path)
    assert make_predictor(f"{net}+weights={path}").predict(SEEN).means[0, 0, 0, 0].tolist() == pytest.approx(
        [103, -2.7]
    )


def test_a_pickle_runs_no_code_and_other_weights_are_refused(net):
    class Trap:
        def __reduce__(self):
            return open, (str(net.with_name("ran")), "w")

    torch.save({"state_dict": Trap()}, net.with_name("trap.pt"))
    with pytest.raises(ValueError, match="could run any code"):
        make_predictor(f"{net}+weights={net.with_name('trap.pt')}")
    assert not net.with_name("ran").exists()
    save_file({"other.bias": torch.zeros(2)}, net.with_name("other.safetensors"))
    with pytest.raises(ValueError, match=r"Missing: shift\.weight"):
        make_predictor(f"{net}+weights={net.with_name('other.safetensors')}")


def external_onnx(folder, horizon=25, name="weights/net.bin"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    path = folder / "net.onnx"
    torch.onnx.export(Extrapolation(horizon), (torch.zeros(1, 3, 16, 2),), path, dynamo=False)
    onnx.save(onnx.load(path), path, save_as_external_data=True, location=name, size_threshold=100)
    assert (folder / name).stat().st_size
    return path


@pytest.mark.filterwarnings("ignore")
def test_an_onnx_graph_takes_its_external_weights_along_and_they_count_in_its_fingerprint(tmp_path):
    first = make_predictor(external_onnx(tmp_path))
    packed, weights = cloudpickle.dumps(first), tmp_path / "weights" / "net.bin"
    assert fingerprint(make_predictor(tmp_path / "net.onnx")) == fingerprint(first)
    weights.write_bytes(weights.read_bytes()[:-4] + np.float32(26.0).tobytes())
    assert fingerprint(make_predictor(tmp_path / "net.onnx")) != fingerprint(first)
    weights.unlink()
    torch.testing.assert_close(cloudpickle.loads(packed).predict(SEEN).means, first.predict(SEEN).means)


@pytest.mark.filterwarnings("ignore")
def test_an_onnx_graph_asks_for_the_provider_of_its_device(tmp_path, monkeypatch, caplog):
    graph, asked, session = (
        make_predictor(external_onnx(tmp_path)).inner.graph,
        [],
        onnxruntime.InferenceSession,
    )
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(
        onnxruntime,
        "InferenceSession",
        lambda path, options, own: asked.append(own) or session(path, options, own[1:]),
    )
    graph.to(torch.device("cuda:1"))
    assert asked == [[("CUDAExecutionProvider", {"device_id": 1}), "CPUExecutionProvider"]]
    assert graph.runs_on_a_gpu and "runs on the CPU" in caplog.text


def test_an_onnx_graph_with_a_baked_in_batch_says_so(tmp_path):
    class Baked(torch.nn.Module):
        def forward(self, history):
            return history.reshape(7, 32)[:, None, -2:].repeat(1, 25, 1)

    path, free = tmp_path / "net.onnx", {"input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}}
    torch.onnx.export(Baked(), (torch.zeros(7, 16, 2),), path, dynamo=False, **free)
    with pytest.raises(ValueError, match="a batch of 7, which is baked into it"):
        Graph(path).run(np.zeros((3, 16, 2)))
