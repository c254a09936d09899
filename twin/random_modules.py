"""Small random classifiers with gates, ties, buffers, parametrisations and odd layouts."""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import parametrizations, prune

SHAPE, WIDTH, CLASSES = (3, 6, 6), 8, 4


class Layer(nn.Module):
    """An affine map, and the sets that cannot act on it."""

    inner: Any
    weight: Tensor
    down: Tensor
    up: Tensor

    def __init__(
        self,
        compute: Callable[[Layer, Tensor], Tensor],
        refuses: str = "",
        **parts: nn.Module | Tensor,
    ) -> None:
        super().__init__()
        self.compute, self.refuses = compute, refuses.split()
        self.is_second_use = False
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, x: Tensor) -> Tensor:
        return self.compute(self, x)

    def jacobian(self) -> Tensor:
        """Its shape is (outputs, inputs, taps)."""
        full: Tensor = torch.autograd.functional.jacobian(self, torch.zeros(1, WIDTH))
        return full.reshape(-1, WIDTH, 1)


def wrapped(inner: nn.Module, refuses: str = "") -> Layer:
    return Layer(lambda m, x: m.inner(x), refuses, inner=inner)


class Convolution(Layer):
    def __init__(self, inner: nn.Conv2d) -> None:
        super().__init__(lambda m, x: m.inner(x), inner=inner)

    def jacobian(self) -> Tensor:
        """Of one output pixel in the pixels that it reads, of its own group's channels."""
        conv, gap = self.inner, self.inner.dilation[0]
        side = gap * (conv.kernel_size[0] - 1) + 1
        x = torch.zeros(1, conv.in_channels, side, side)
        full = torch.autograd.functional.jacobian(self, x).reshape(-1, *x.shape[1:])
        groups = full[..., ::gap, ::gap].flatten(2).chunk(conv.groups)
        return torch.cat([g.chunk(conv.groups, 1)[i] for i, g in enumerate(groups)])


def stored(compute: Callable[[Tensor, Tensor], Tensor], *shape: int) -> Layer:
    weight = nn.Parameter(0.4 * torch.randn(shape or (WIDTH, WIDTH)))
    return Layer(lambda m, x: compute(x, m.weight), weight=weight)


def linear() -> nn.Linear:
    return nn.Linear(WIDTH, WIDTH)


def masked() -> Layer:
    inner = linear()
    prune.random_unstructured(inner, "weight", 0.4)
    return wrapped(inner, "radius")


def adapted() -> Layer:
    layer = stored(lambda x, w: x @ w)
    layer.down = nn.Parameter(0.3 * torch.randn(WIDTH, 2))
    layer.up = nn.Parameter(0.3 * torch.randn(2, WIDTH))
    layer.compute = lambda m, x: x @ (m.weight + m.down @ m.up)
    layer.refuses = ["density", "2:4", "radius"]
    return layer


LAYERS: dict[str, Callable[[], Layer]] = {
    "linear": lambda: wrapped(linear()),
    "inputs-first": lambda: stored(lambda x, w: x @ w),
    "on-the-left": lambda: stored(lambda x, w: (w @ x[:, :, None])[:, :, 0]),
    "reshaped": lambda: stored(lambda x, w: x @ w.view(WIDTH, WIDTH), 2, 4, WIDTH),
    "flat": lambda: stored(lambda x, w: x @ w.view(WIDTH, WIDTH).T, WIDTH * WIDTH),
    "scaled": lambda: stored(lambda x, w: functional.linear(x, 1.7 * w)),
    "masked": masked,
    "adapted": adapted,
    "spectral_norm": lambda: wrapped(
        parametrizations.spectral_norm(linear()), "radius"
    ),
    "old-spectral_norm": lambda: wrapped(nn.utils.spectral_norm(linear()), "radius"),
    "weight_norm": lambda: wrapped(
        parametrizations.weight_norm(linear()), "density radius"
    ),
}


class Block(nn.Module):
    """A layer, and what is done around it. It returns its gate too, if it has one."""

    kinds = ("gelu", "gate", "tied", "table", "buffer", "batch-norm", "detach")

    def __init__(self, kind: str, layer: Layer) -> None:
        super().__init__()
        self.kind, self.layer = kind, layer
        if kind == "tied":
            self.first, self.second = (
                stored(lambda x, w: x @ w),
                stored(functional.linear),
            )
            self.second.weight, self.second.is_second_use = self.first.weight, True
            self.first.refuses = self.second.refuses = ["2:4"]
        elif kind == "table":
            self.table = nn.Parameter(torch.randn(1, 2, WIDTH // 2))
            self.scale = nn.Parameter(torch.rand(1, WIDTH) + 0.5)
        elif kind == "buffer":
            self.register_buffer("shift", torch.randn(WIDTH))
        elif kind == "batch-norm":
            self.norm = nn.BatchNorm1d(WIDTH)

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        y = self.layer(x)
        if self.kind == "gate":
            gate = y.sigmoid()
            return x * gate, [gate]
        if self.kind == "tied":
            y = y + self.second(self.first(y).tanh())
        elif self.kind == "table":
            y = (y.view(-1, 2, WIDTH // 2) + self.table).flatten(1) * self.scale
        elif self.kind == "buffer":
            y = y + self.get_buffer("shift")
        elif self.kind == "batch-norm":
            y = self.norm(y)
        elif self.kind == "detach":
            y = y + (y.tanh() - y).detach()
        return x + functional.gelu(y), []


class Network(nn.Module):
    """Two convolutions, some blocks and a head. Its gates are further outputs."""

    def __init__(self, choice: random.Random) -> None:
        super().__init__()
        dilation, groups = choice.choice([1, 2]), choice.choice([1, 2])
        self.stem = Convolution(nn.Conv2d(3, 4, 3))
        self.mix = Convolution(nn.Conv2d(4, WIDTH, 2, 1, 0, dilation, groups))
        picks = [
            (choice.choice(Block.kinds), choice.choice(list(LAYERS)))
            for _ in range(choice.randint(2, 4))
        ]
        self.blocks = nn.ModuleList(Block(k, LAYERS[name]()) for k, name in picks)
        self.head = wrapped(nn.Linear(WIDTH, CLASSES))
        self.ending = choice.choice([nn.Identity(), nn.Softmax(1), nn.LogSoftmax(1)])
        self.parts = [f"{name}+{kind}" for kind, name in picks]

    def forward(self, images: Tensor) -> tuple[Tensor, ...]:
        x, gates = self.mix(functional.silu(self.stem(4 * images - 2))).mean((2, 3)), []
        for block in self.blocks:
            x, more = block(x)
            gates += more
        return self.ending(self.head(x)), *gates
