"""Design 1 of the models that have since changed. Its checkpoints run on this code, which stays as it is."""

CLASSES = {
    "kalman-rnn": "first.kalman_rnn:KalmanRNN",
    "iaknn": "first.iaknn:IaKNN",
    "iaknn-nofl": "first.iaknn:IaKNNNoFilter",
    "saknn": "first.saknn:SAKNN",
    "grip": "first.grip:GRIP",
    "vbpf": "first.vbpf:VBPF",
    "pf": "first.vbpf:JointPF",
    "kalman-attention": "first.kalman_attention:KalmanAttention",
}
_FIXED: dict[str, object] = {"front_end": "fixed"}
SETTINGS: dict[str, dict[str, object]] = {
    "v-lstm": _FIXED,
    "c-vgmm-vim": _FIXED,
    **{name: _FIXED | {"grid_ft": 195.0} for name in ("s-lstm", "cs-lstm", "cs-lstm-m")},
    **{name: _FIXED | {"scene_spread": False} for name in ("acc-lstm", "linear")},
}
"""The other models only gained settings. These values are what a checkpoint of format 1 leaves unsaid."""
