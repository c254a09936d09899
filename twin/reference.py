"""Record what PyTorch computes, so that `go test` holds our networks to it with no Python.

Weights and inputs follow from their names by a formula that internal/torchtest shares, and
of a long result only a sample is kept. So the files stay small.
"""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from safetensors.torch import save_file
from torch import Tensor, nn

FOLDER = Path(__file__).resolve().parent.parent / "internal" / "torchtest" / "testdata"
SAMPLE = 160


@dataclass(frozen=True)
class Input:
    """Numbers in [-1, 1], or whole numbers below `classes`."""

    shape: tuple[int, ...]
    classes: int = 0


def pattern(name: str, shape: tuple[int, ...]) -> Tensor:
    """Scattered numbers in [-1, 1] that float32 holds exactly."""
    i = torch.arange(math.prod(shape)) + zlib.crc32(name.encode()) % 65521
    i = i % 65521
    scattered = (i * i % 65521 * i + 7919 * i) % 65521
    return ((scattered - 32760) / 32768).double().reshape(shape)


def start(name: str, shape: tuple[int, ...]) -> Tensor:
    """A parameter or a statistic, of a size that keeps activations near 1."""
    values = pattern(name, shape)
    if name.endswith("running_var"):
        return values.abs() + 0.5
    if len(shape) > 1:
        return values / math.ldexp(1, math.prod(shape[1:]).bit_length() // 2 - 1)
    return values


def sample(values: Tensor) -> Tensor:
    flat = values.detach().flatten()
    if len(flat) > SAMPLE:
        flat = flat[torch.arange(SAMPLE) * 104729 % len(flat)]
    return flat.float().contiguous()


class Function(nn.Module):
    """A module from its named parts and a function of itself and its inputs."""

    def __init__(self, forward: Callable[..., Tensor], **parts: nn.Module) -> None:
        super().__init__()
        self.function = forward
        for name, part in parts.items():
            self.add_module(name, part)

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.function(self, *inputs)


class Recorder:
    """The cases of one file."""

    def __init__(self) -> None:
        self.tensors: dict[str, Tensor] = {}
        self.inputs: dict[str, str] = {}

    def add(self, case: str, module: nn.Module, *inputs: Input) -> None:
        """Record the output, the gradients of its weighted sum, and the statistics after it."""
        module.double()
        for name, tensor in module.state_dict().items():
            if tensor.is_floating_point():
                tensor.copy_(start(name, tuple(tensor.shape)))
        values = [pattern(f"input {i}", x.shape) for i, x in enumerate(inputs)]
        for i, x in enumerate(inputs):
            if x.classes:
                values[i] = ((values[i] + 1) / 2 * x.classes).floor().long()
            else:
                values[i].requires_grad_()
        output = module(*values)
        (output * pattern("output", tuple(output.shape))).sum().backward()

        results = {"output": output}
        for i, value in enumerate(values):
            if value.grad is not None:
                results[f"input {i}"] = value.grad
        for name, parameter in module.named_parameters():
            grad = parameter.grad
            results[name] = torch.zeros_like(parameter) if grad is None else grad
        for name, statistic in module.named_buffers():
            if statistic.is_floating_point():
                results[name] = statistic
        self.tensors |= {f"{case}/{name}": sample(v) for name, v in results.items()}
        self.inputs[case] = json.dumps([asdict(x) for x in inputs])

    def save(self, name: str) -> None:
        metadata = {"inputs": json.dumps(self.inputs)}
        save_file(self.tensors, FOLDER / f"{name}.safetensors", metadata)
