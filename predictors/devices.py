"""Choosing where models run."""

import torch


def resolve_device(name: str | torch.device = "auto") -> torch.device:
    available = ["cpu"] + ["mps"] * torch.backends.mps.is_available() + ["cuda"] * torch.cuda.is_available()
    if name == "auto":
        return torch.device(available[-1])
    kind, _, index = str(name).partition(":")
    choices = ", ".join(["auto", *available])
    if kind not in ("cpu", "cuda", "mps") or (index and not index.isdigit()):
        raise ValueError(f"Unknown device {name!r}. Choose from: {choices}.")
    if kind not in available or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise ValueError(
            f"Device {name!r} was asked for, but torch finds no such GPU. Choose from: {choices}."
        )
    return torch.device(name)
