"""GRIP: temporal convolutions and graph operations, then an LSTM encoder and decoder for all vehicles."""

from dataclasses import dataclass
from typing import cast

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import cells, fused
from predictors.batch_last import through
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.features import crawling, nearness, opening_rate
from predictors.front_end import read_tracks
from predictors.gaussian_model import GaussianModel
from predictors.model import Schedule
from predictors.models.attention import MOST_SCORE, PAIR_INPUTS, pair_features
from predictors.models.graph_mixing import mixed
from predictors.paths import interpolated, learned_variances, never_reversing
from predictors.surroundings import lane_features, leaders, offsets, others, take
from predictors.tracks import FEATURES, Tracks, squash

FOOT = 0.3048
OPENING_S = 4.0
LAYERS = ((1, 1),) * 4 + ((2, 2), (2, 1), (2, 1), (4, 2), (4, 1), (4, 1))
"""Each layer's channels as a multiple of the first's, and its stride in time."""
TRAINED_HOPS, EDGE_WIDTH = 2, 16
PLUS_INPUTS, PLAIN_INPUTS = FEATURES + 12 + TRAINED_HOPS * PAIR_INPUTS, 4
VELOCITY_STEP, CORRECTION_SCALE = (1.5, 0.4), (0.3, 0.1, 1.0, 0.3)
SCENE_M, OWN_M, REACH_M = (90 * FOOT, 5.5), (2.0, 0.5), (60.0, 6.0)
"""The original's scales: of the scene, of a track against coasting, and of the output of its tanh."""
MOST_MPS, RELATIVE_MPS, LEAST_NOISE_M = 40.0, 6.0, 0.03
FEEDBACK = 0.3
"""These bring the inputs to about 1."""
NORM_START, EDGE_GAIN, PLAIN_GAIN = 0.3, 4.0, 0.2
DEGREE_FLOOR = 0.001


@dataclass(frozen=True)
class GRIPSettings:
    plus: bool = True
    """GRIP++: displacements in and out, a trainable graph, skip connections and batch norm."""
    channels: int = 16
    hidden: int = 48
    link_ft: float = 25.0
    dropout: float = 0.0
    knots: int = 8
    """How many steps the decoder takes. 0 is one for every step of the forecast."""
    front_end: str = "adaptive"
    plain_loss: bool = False


class GraphLayer(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, settings: GRIPSettings) -> None:
        super().__init__()
        self.plus, self.stride = settings.plus, stride
        self.convolve, self.dropout = nn.Linear(3 * inputs, outputs), nn.Dropout(settings.dropout)
        if self.plus:
            self.hops = nn.ModuleList(
                nn.Linear(outputs, outputs, bias=False) for _ in range(1 + TRAINED_HOPS)
            )
            self.norm = nn.BatchNorm1d(outputs)
            self.skip = nn.Identity() if inputs == outputs else nn.Linear(inputs, outputs)
            nn.init.constant_(self.norm.weight, NORM_START)
        else:
            # With no skip and no norm, ten layers at torch's default scale would let nothing through.
            nn.init.kaiming_normal_(self.convolve.weight, a=0.5)

    def forward(self, features: Float[Tensor, "scene vehicle time channel"], graphs: list[Tensor]) -> Tensor:
        padded, channels = nn.functional.pad(features, (0, 0, 1, 1)).flatten(2), features.shape[-1]
        own = self.convolve(padded.unfold(2, 3 * channels, self.stride * channels).contiguous())
        if not self.plus:
            return self.dropout(torch.relu(own / (1.0 + DEGREE_FLOOR) + _heard(graphs[0], own)))
        hops, skip = (
            [cast(Tensor, each.weight) for each in self.hops],
            self.skip(features[:, :, :: self.stride]),
        )
        if not self.training and fused.applies(own):
            return mixed(own, graphs, hops, self.norm, skip)
        total = own.flatten(0, 2)
        for hop, graph in zip(hops, graphs, strict=True):
            total = torch.addmm(total, _heard(graph, own).flatten(0, 2), hop.T)
        return self.dropout(self.norm(total).relu_()).view_as(own) + skip


def _heard(graph: Tensor, features: Tensor) -> Tensor:
    return (graph @ features.flatten(2)).view_as(features)


class TrainableGraph(nn.Module):
    """A weight for each hop and pair, starting at 1. It goes by where the two are, and not by their slots."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden, self.weigh = nn.Linear(PAIR_INPUTS, EDGE_WIDTH), nn.Linear(EDGE_WIDTH, TRAINED_HOPS)
        nn.init.zeros_(self.weigh.weight)
        nn.init.zeros_(self.weigh.bias)

    def forward(self, pairs: Tensor, present: Tensor) -> Float[Tensor, "scene vehicle hop vehicle"]:
        raised = (
            (EDGE_GAIN * self.weigh(self.hidden(pairs).relu_())).clamp(max=MOST_SCORE).exp().mT.contiguous()
        )
        weights = raised * others(present, None)[:, :, None]
        return weights / (1.0 + weights.sum(-1, keepdim=True))


class GRIP(GaussianModel):
    Settings = GRIPSettings
    schedule = Schedule(steps=1500, scenes=32, focus=16, learning_rate=6e-3)
    paper = {  # noqa: RUF012
        "plus": False, "channels": 64, "hidden": 128, "dropout": 0.5, "knots": 0, "front_end": "raw",
        "plain_loss": True, "scenes": 128, "optimiser": "sgd", "learning_rate": 1e-3, "decay": "step",
        "weight_decay": 0.0,
    }  # fmt: skip
    reads_followers = True

    def build(self) -> None:
        settings, hidden = self.settings, self.settings.hidden
        widths = [settings.channels * times for times, _ in ((1, 1), *LAYERS)]
        if settings.plus:
            self.graph, self.embed = TrainableGraph(), nn.Linear(PLUS_INPUTS, widths[0])
            self.correct = nn.Linear(hidden, 4)
        else:
            widths[0] = PLAIN_INPUTS
        self.layers = nn.ModuleList(
            GraphLayer(widths[i], widths[i + 1], stride, settings) for i, (_, stride) in enumerate(LAYERS)
        )
        self.encoder = nn.LSTM(widths[-1], hidden, 2)
        self.decoder = nn.ModuleList([nn.LSTMCell(2, hidden), nn.LSTMCell(hidden, hidden)])
        self.head, self.spread_head = nn.Linear(hidden, 2), nn.Linear(hidden, 2)

    def forward(self, observation: Observation) -> Forecast:
        tracks, slots = read_tracks(self.settings.front_end, observation), observation.focus
        graphs = [link_graph(tracks.now()[0], tracks.present, self.settings.link_ft * FOOT)]
        if self.settings.plus:
            pairs = pair_features(*tracks.now(), tracks.acceleration[:, :, -1], tracks.sizes).contiguous()
            trained = self.graph(pairs, tracks.present)
            graphs += trained.movedim(2, 0).contiguous().unbind()
            features = self.embed(_plus_inputs(tracks, observation, (trained @ pairs).flatten(2)))
        else:
            features = _plain_inputs(tracks, observation.dt)
        # Newest first, so that the strides keep the present step.
        features = features.flip(2)
        for layer in self.layers:
            features = layer(features, graphs)
        memory = cells.run(self.encoder, features[:, :slots].flatten(0, 1).transpose(0, 1).flip(0))[1]
        return self._forecast(memory, *tracks.now(slots), observation)

    def _forecast(
        self, memory: list[cells.Memory], position: Tensor, velocity: Tensor, observation: Observation
    ) -> Forecast:
        outputs, log_stds = (each.unflatten(0, position.shape[:2]) for each in self._decode(memory))
        outputs, times = interpolated(outputs, observation.horizon), observation.times
        if self.settings.plus:
            correction = self.correct(memory[0][0]).view(*position.shape[:2], 4) * constant(
                CORRECTION_SCALE, position
            )
            position, velocity = position + correction[..., :2], velocity + correction[..., 2:]
            velocities = velocity[:, :, None] + outputs * constant(VELOCITY_STEP, outputs)
            means = never_reversing(position, velocities, observation.dt)
        else:
            reach = constant(REACH_M, outputs) * (times[:, None] / times[-1])
            means = position[:, :, None] + velocity[:, :, None] * times[:, None] + reach * outputs
        return self.gaussian(means, learned_variances(2.0 * log_stds, times), position, velocity)

    def _decode(self, memory: list[cells.Memory]) -> tuple[Tensor, Tensor]:
        """Each step's output is the next one's input. In GRIP++ it is added to it."""
        states, hidden = list(memory), memory[0][0]
        last, outputs, log_stds = hidden.new_zeros(2, len(hidden)).T, [], []
        lower, upper = cast(list[nn.LSTMCell], self.decoder)
        for _ in range(self.settings.knots or self.timing.horizon):
            states[0] = cells.step(lower, FEEDBACK * last if self.settings.plus else last, states[0])
            states[1] = cells.step(upper, states[0][0], states[1])
            step = through(self.head, states[1][0])
            last = last + step if self.settings.plus else torch.tanh(PLAIN_GAIN * step)
            outputs.append(last)
            log_stds.append(through(self.spread_head, states[1][0]))
        return torch.stack(outputs, 1), torch.stack(log_stds, 1)


def link_graph(position: Tensor, present: Tensor, link_m: float) -> Float[Tensor, "scene vehicle vehicle"]:
    """D^-1/2 A D^-1/2 of the vehicles within `link_m` of each other, with D = row sums + 0.001."""
    linked = (offsets(position, None).norm(dim=-1) < link_m) & others(present, None) & present[..., None]
    scale = (linked.sum(-1, keepdim=True) + DEGREE_FLOOR).rsqrt()
    return (scale * linked * scale.mT).contiguous()


def _plus_inputs(tracks: Tracks, observation: Observation, around: Tensor) -> Tensor:
    """A track, its gap and speed against its leader, its lane, and what the trainable graph has around it."""
    position, velocity = tracks.now()
    index, exists = leaders(position, tracks.present, None, 1)
    x, speed = tracks.position[..., 0], tracks.velocity[..., 0]
    gap = (take(x - tracks.sizes[..., :1] / 2, index[..., 0]) - x - tracks.sizes[..., :1] / 2).clamp(min=0.0)
    closing = take(speed, index[..., 0]) - speed
    headway = 2.0 * nearness(gap, speed)
    following = torch.stack([headway, squash(closing), squash(OPENING_S * opening_rate(closing, gap))], -1)
    noise = torch.where(tracks.valid[..., None], observation.noise_std, 0.0)
    series = [
        tracks.features(),
        torch.where(exists[..., None], following, 0.0),
        (tracks.velocity - velocity[:, :1, None]).clamp(-MOST_MPS, MOST_MPS) / RELATIVE_MPS,
        (noise + LEAST_NOISE_M).log() / 2.0 + 1.0,
    ]
    lasting = torch.cat([lane_features(observation, position), crawling(velocity[..., :1].abs()), around], -1)
    return torch.cat([*series, lasting[:, :, None].expand(-1, -1, x.shape[2], -1)], -1)


def _plain_inputs(tracks: Tracks, dt: float) -> Tensor:
    """Positions alone: in the scene, which moves with its central vehicle, and against the own coasting."""
    position, velocity = tracks.now()
    times = dt * torch.arange(1 - tracks.valid.shape[-1], 1, device=position.device)[:, None]
    coasting = position[:, :, None] + velocity[:, :, None] * constant([1.0, 0.0], velocity) * times
    in_scene = (tracks.position - coasting[:, :1]) / constant(SCENE_M, position)
    return squash(torch.cat([in_scene, (tracks.position - coasting) / constant(OWN_M, position)], -1))
