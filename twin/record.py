#!/usr/bin/env python3
"""Record every layer and loss of package nn, and the DCGAN and the classifier.

The cases of the same names are in internal/torchtest/layers.go and models/pytorch_test.go.
"""

from __future__ import annotations

import networks
import torch
from reference import Function, Input, Recorder
from torch import Tensor, nn
from torch.nn import functional

IMAGES = Input((3, 5, 7, 6))


def with_parameters(r: Recorder) -> None:
    def add(case: str, layer: nn.Module, x: Input = IMAGES) -> None:
        module = Function(lambda m, x: m.layer(x), layer=layer)
        r.add(case, module.train(layer.training), x)

    add("linear", nn.Linear(7, 5), Input((3, 7)))
    add("linear on the last of four axes", nn.Linear(6, 9, bias=False))
    add("conv", nn.Conv2d(5, 3, (3, 2), (2, 3), (1, 0)))
    add("conv 3x3", nn.Conv2d(9, 17, 3, 1, 1, bias=False), Input((2, 9, 5, 5)))
    add("conv with more padding than kernel", nn.Conv2d(5, 2, 1, 2, 2))
    add("conv transpose", nn.ConvTranspose2d(5, 3, (3, 2), (2, 3), (1, 0), (1, 2)))
    add("conv transpose 4x4", nn.ConvTranspose2d(5, 11, 4, 2, 1, bias=False))
    add("batch norm", nn.BatchNorm2d(5, eps=0.01, momentum=0.3))
    add("batch norm of rows", nn.BatchNorm1d(7), Input((5, 7)))
    add("batch norm of sequences", nn.BatchNorm1d(5), Input((3, 5, 7)))
    add("batch norm in inference", nn.BatchNorm2d(5).eval())
    add("bare batch norm in inference", nn.BatchNorm2d(5, affine=False).eval())
    add("group norm", nn.GroupNorm(3, 6, eps=0.001), Input((3, 6, 5, 7)))
    add("group norm of rows", nn.GroupNorm(2, 14, affine=False), Input((3, 14)))
    add("embedding", nn.Embedding(11, 5), Input((3, 7), classes=11))
    add("embedding of images", nn.Embedding(4, 3), Input((2, 3, 5), classes=4))

    def in_parts(m: Function, x: Tensor) -> Tensor:
        layer = m.get_submodule("layer")
        return functional.leaky_relu(torch.cat([layer(x[:3]), layer(x[3:])]), 0.3)

    parts = Function(in_parts, layer=nn.BatchNorm2d(5))
    r.add("batch norm in two parts", parts, Input((6, 5, 3, 2)))
    shared = Function(
        lambda m, x: x + m.layer((x + m.layer(x)).relu()) * m.gate(x).sigmoid(),
        layer=nn.Conv2d(5, 5, 3, 1, 1),
        gate=nn.Conv2d(5, 1, 1),
    )
    r.add("shared weights and several paths", shared, IMAGES)

    def penalty(m: Function, x: Tensor) -> Tensor:
        score = m.get_submodule("out")(m.get_submodule("layer")(x).tanh().flatten(1))
        (slope,) = torch.autograd.grad(score.sum(), x, create_graph=True)
        return slope * slope

    critic = Function(penalty, layer=nn.Conv2d(5, 2, 3, 2), out=nn.Linear(12, 1))
    r.add("gradient penalty", critic, IMAGES)


def without_parameters(r: Recorder) -> None:
    def add(case: str, function: Function, *inputs: Input) -> None:
        r.add(case, function, *(inputs or [IMAGES]))

    f = Function
    add("relu", f(lambda _, x: x.relu()))
    add("leaky relu", f(lambda _, x: functional.leaky_relu(x, 0.17)))
    add("tanh", f(lambda _, x: (3 * x).tanh()))
    add("sigmoid", f(lambda _, x: (9 * x).sigmoid()))
    add("silu", f(lambda _, x: functional.silu(x)))
    add("clamp and abs", f(lambda _, x: x.clamp(-0.3, 0.6).abs()))
    add("max pool", f(lambda _, x: functional.max_pool2d(x, (3, 2), (2, 1), (1, 1))))
    add("max pool 2", f(lambda _, x: functional.max_pool2d(x, 2)))
    add("avg pool", f(lambda _, x: functional.avg_pool2d(x, (2, 3), (1, 2), (1, 1))))
    add("global avg pool", f(lambda _, x: x.mean((2, 3))))
    add("global max pool", f(lambda _, x: x.amax((2, 3))))
    add("upsample", f(lambda _, x: functional.interpolate(x, scale_factor=(2, 3))))
    resize = functional.interpolate
    add("resize", f(lambda _, x: resize(x, (3, 17), mode="bilinear")))
    add("add", f(lambda _, a, b: a + b), IMAGES, Input((5, 1, 6)))
    add("multiply", f(lambda _, a, b: a * b), Input((3, 1, 7, 6)), Input((3, 5, 1, 1)))
    add(
        "subtract and divide", f(lambda _, a, b: (a - b) / b.exp()), IMAGES, Input((6,))
    )
    add("matmul", f(lambda _, a, b: a @ b), Input((3, 7)), Input((7, 5)))
    other = Input((3, 2, 7, 6))
    add("concat", f(lambda _, a, b: torch.cat([a, b, a], 1)), IMAGES, other)
    add("concat of columns", f(lambda _, x: torch.cat([x, x[..., 1:4]], -1)))
    add("flatten", f(lambda _, x: x.flatten(1)))
    add("reshape", f(lambda _, x: x.reshape(5, 2, -1, 9)))
    add("transpose", f(lambda _, x: x.permute(2, 0, 3, 1)[1:5, :, :, 2:]))
    add("sum", f(lambda _, x: x.sum((0, 2))))
    add("detach", f(lambda _, x: x * x.detach()))


def losses(r: Recorder) -> None:
    def logistic(logits: Tensor, targets: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(logits, targets.double())

    def hinge(logits: Tensor, targets: Tensor) -> Tensor:
        return (1 - (2 * targets - 1) * logits).relu().mean()

    f, logits, targets = Function, Input((13,)), Input((13,), classes=2)
    rows, labels = Input((7, 11)), Input((7,), classes=11)
    r.add("logistic", f(lambda _, x, t: logistic(40 * x, t)), logits, targets)
    r.add("hinge", f(lambda _, x, t: hinge(3 * x, t)), logits, targets)
    r.add("wasserstein", f(lambda _, x, t: (x - 2 * t * x).mean()), logits, targets)
    cross_entropy = f(lambda _, x, t: functional.cross_entropy(5 * x + 100, t))
    r.add("cross-entropy", cross_entropy, rows, labels)
    r.add("squared error", f(lambda _, a, b: functional.mse_loss(a, b)), IMAGES, IMAGES)
    weighted = f(
        lambda _, x, t: 0.3 * functional.cross_entropy(x, t) - 2 * x.square().mean()
    )
    r.add("weighted sum", weighted, rows, labels)


def built_in(r: Recorder) -> None:
    for width, side, channels in [(3, 28, 1), (2, 32, 3), (2, 64, 3), (1, 128, 1)]:
        generator = networks.generator(width, side, channels)
        r.add(f"generator {side}", generator, Input((3, networks.LATENT, 1, 1)))
        discriminator = networks.discriminator(width, side, channels)
        r.add(f"discriminator {side}", discriminator, Input((3, channels, side, side)))
    r.add("classifier", networks.Classifier(35, 7), Input((3, 35)))


def main() -> None:
    layers, models = Recorder(), Recorder()
    with_parameters(layers)
    without_parameters(layers)
    losses(layers)
    layers.save("layers")
    built_in(models)
    models.save("models")


if __name__ == "__main__":
    main()
