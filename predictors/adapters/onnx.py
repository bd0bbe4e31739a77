"""A network in an ONNX file, run by ONNX Runtime."""

import logging
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import torch
import xxhash

from predictors.adapters.conventions import Conventions, Gaussians, Inputs, Samples
from predictors.devices import raise_if_the_machines

KINDS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
KINDS |= {"tensor(bool)": np.bool_, "tensor(uint8)": np.uint8, "tensor(int64)": np.int64}  # type: ignore[dict-item]
SCENE_AXES = 4
USUAL_BATCHES = (*range(1, 11), 16, 32, 64, 100, 128, 256)
CPU_PROVIDER = "CPUExecutionProvider"
PROVIDERS = {"cpu": CPU_PROVIDER, "cuda": "CUDAExecutionProvider", "mps": "CoreMLExecutionProvider"}
LOCATION = re.compile(rb"\x0a\x08location\x12([\x80-\xff]?[\x00-\x7f])")
"""In Protocol Buffers, the key "location" of a tensor's `external_data`, and the length of its value."""


class Graph:
    """The file's content travels with it, so that workers need no file."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise FileNotFoundError(f"No such file: {path}")
        self.path, self.providers = path, [CPU_PROVIDER]
        self.session = self._open(path)
        self.files = {path.name: path.read_bytes()}
        """The graph and its external weights, by their paths from its folder."""
        self.files |= {name: (path.parent / name).read_bytes() for name in _external_files(path)}
        if len(self.files) > 1:
            # ONNX Runtime maps external weights into memory, and would follow a later change of their file.
            self._reopen()
        self.shapes = [
            [side if isinstance(side, int) else None for side in each.shape] for each in self.inputs
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("session", "inputs")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reopen()

    @property
    def fingerprint(self) -> str:
        """Changes with the graph and its weights."""
        return xxhash.xxh3_64_hexdigest(b"".join(map(xxhash.xxh3_64_digest, self.files.values())))

    @property
    def runs_on_a_gpu(self) -> bool:
        """Whether the ONNX Runtime that is installed can use CUDA."""
        return PROVIDERS["cuda"] in _runtime(self.path).get_available_providers()

    def to(self, device: torch.device) -> None:
        """Run on this `device` from now on. Where ONNX Runtime cannot, it warns and stays on the CPU."""
        name = PROVIDERS.get(device.type, device.type)
        options = {"device_id": device.index or 0} if device.type == "cuda" else {}
        wanted: list[Any] = [CPU_PROVIDER] if device.type == "cpu" else [(name, options), CPU_PROVIDER]
        if wanted == self.providers:
            return
        self.providers = wanted
        self._reopen()
        if name not in self.session.get_providers():
            logging.getLogger("simenv").warning(
                "%s runs on the CPU, as ONNX Runtime has no working provider for %s here. For CUDA, install "
                "onnxruntime-gpu.",
                self.path,
                device,
            )

    @cached_property
    def inputs(self) -> list[Any]:
        """As ONNX Runtime describes them."""
        return self.session.get_inputs()

    def run(self, *given: np.ndarray, axis: int = 0) -> list[np.ndarray]:
        """Its outputs. A graph that was exported for one size of batch, along `axis`, gets it in pieces."""
        count, size = given[0].shape[axis], self.shapes[0][axis]
        if size in (None, count):
            try:
                return self._run(given)
            except Exception as error:
                raise_if_the_machines(error, str(self.path))
                raise ValueError(self._failure(given, axis, error)) from error
        rows = np.arange(-(-count // size) * size).clip(max=count - 1).reshape(-1, size)
        pieces = [self.run(*(each.take(own, axis) for each in given), axis=axis) for own in rows]
        return [np.concatenate(each, axis).take(range(count), axis) for each in zip(*pieces, strict=True)]

    def _run(self, given: Sequence[np.ndarray]) -> list[np.ndarray]:
        typed = zip(self.inputs, given, strict=True)
        return self.session.run(None, {each.name: part.astype(KINDS[each.type]) for each, part in typed})

    def _failure(self, given: Sequence[np.ndarray], axis: int, error: Exception) -> str:
        """Why it did not run on `given`. An export can declare the batch free, and still hold its size."""
        start = f"{self.path} fails on inputs of the shapes {[list(each.shape) for each in given]}"
        for size in USUAL_BATCHES:
            with suppress(Exception):
                self._run([each.take([0] * size, axis) for each in given])
                return (
                    f"{start}, and runs on a batch of {size}, which is baked into it. Export it without "
                    "dynamic axes, and it gets batches of that size. Or keep the size out of its reshapes."
                )
        return f"{start}: {str(error)[-200:]}"

    def _reopen(self) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            for name, content in self.files.items():
                (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
                (Path(folder) / name).write_bytes(content)
            self.session = self._open(Path(folder) / self.path.name)

    def _open(self, path: Path) -> Any:
        runtime = _runtime(path)
        options, known = runtime.SessionOptions(), runtime.get_available_providers()
        # Workers share the cores, and a thread pool would not survive a fork.
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        providers = [each for each in self.providers if each == CPU_PROVIDER or each[0] in known]
        try:
            return runtime.InferenceSession(path, options, providers)
        except Exception as error:
            raise_if_the_machines(error, str(self.path))
            raise ValueError(f"{self.path} is damaged, or no ONNX model: {str(error)[-200:]}") from error


def graph_of(predictor: object) -> Graph | None:
    """The graph that an `Onnx` or `OnnxScenes` runs. None for any other `predictor`."""
    return predictor.graph if isinstance(predictor, Onnx | OnnxScenes) else None


def _runtime(path: Path) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise ValueError(
            f"{path} needs ONNX Runtime. Install simenv with its extra: pip install '.[onnx]'"
        ) from None
    return onnxruntime


def _external_files(path: Path) -> list[str]:
    """Those that the graph names for its weights. ONNX Runtime has loaded it, so they lie in its folder."""
    content, names = path.read_bytes(), set()
    for found in LOCATION.finditer(content):
        length = found[1][0] if len(found[1]) == 1 else (found[1][0] & 0x7F) + (found[1][1] << 7)
        name = PurePosixPath(content[found.end() : found.end() + length].decode(errors="replace"))
        if not name.is_absolute() and ".." not in name.parts and (path.parent / name).is_file():
            names.add(str(name))
    return sorted(names)


class OnnxScenes:
    """A graph with the shapes of `predict_points`, which sees whole scenes."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def predict_points(self, history: np.ndarray, dt: float, horizon: int) -> np.ndarray:
        """From [scene, vehicle, history, 2]. A graph for a fixed number of vehicles gets them in groups."""
        count, size = history.shape[1], self.graph.shapes[0][1] or history.shape[1]
        slots = np.arange(-(-count // size) * size).clip(max=count - 1).reshape(-1, size)
        return np.concatenate([self.graph.run(history[:, each])[0] for each in slots], 1)[:, :count, :horizon]


class Onnx:
    """A graph that forecasts one target in each row.

    Its inputs are the history, and with neighbours also those and their mask. Its outputs are points, or
    samples and perhaps their weights, or means and standard deviations and perhaps the modes' probabilities.

    Args:
        path: The .onnx file.
        conventions: By default ours, with positions on the road, and as many points as the graph has.
    """

    def __init__(self, path: str | Path | Graph, conventions: Conventions | None = None) -> None:
        self.graph = path if isinstance(path, Graph) else Graph(Path(path).expanduser())
        self.conventions = conventions or conventions_of(self.graph)
        shapes, wanted = self.graph.shapes, 1 if self.conventions.neighbours is None else 3
        if len(shapes) != wanted or len(shapes[0]) not in (3, SCENE_AXES) or shapes[0][-1] not in (2, None):
            raise ValueError(
                f"{self.graph.path} has inputs of the shapes {shapes}. simenv gives it one, [target, "
                "history, "
                "2], or with declared neighbours three. For any other, call it from a class of your own."
            )

    def predict_targets(self, inputs: Inputs) -> object:
        """Points, `Samples` or `Gaussians`, by the number and shapes of the graph's outputs."""
        given = [each for each in inputs[:3] if each is not None]
        if len(self.graph.shapes[0]) == SCENE_AXES:
            return self.graph.run(inputs.history[:, None])[0]
        first, *rest = self.graph.run(*given, axis=int(self.conventions.time_first))
        if rest and rest[0].shape == first.shape:
            return Gaussians(first, rest[0], probabilities=rest[1] if rest[1:] else None)
        return Samples(first, rest[0] if rest and first.ndim == SCENE_AXES else None)


def conventions_of(graph: Graph, time_first: bool = False) -> Conventions:
    """Ours, with the lengths of history and horizon that the graph fixes."""
    usual, axis = Conventions(frame="road", time_first=time_first), 0 if time_first else -2
    shapes = (graph.shapes[0] if graph.shapes else [], graph.session.get_outputs()[0].shape)
    history, horizon = (
        each[axis] if len(each) > 2 and isinstance(each[axis], int) else None for each in shapes
    )
    return replace(usual, history=history or usual.history, horizon=horizon or usual.horizon)
