"""Records a small run of each kind with a release's binary, and what that binary makes of it.

Usage: python record.py TRAIN NEW_FOLDER OUT.zip

The runs store NEW_FOLDER's path, so give it a plain one that other machines lack, such as /project.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import onnx
import torch
from PIL import Image
from safetensors.numpy import load_file, save_file
from torch import Tensor, nn
from torch.nn.utils import parametrizations

STORED, LAST = (
    5,
    12,
)  # step 5 is inside a round, an epoch and the schedules, which end before step 12
COMMON = "--batch 4 --warmup 2 --inner 2 --measure-every 1 --threads 1 --seed 1"
GAN = "gan --data images.npz --eval-every 0 --eval-samples 40 --fit-samples 20 --classifier scorer.onnx"
FIT = "fit --data images.npz --decay-start 6 --decay-end 12 --rate 0.01"
BUILT_IN = "--width 1 --constraints 8"
OWN = "--generator-model G.onnx --discriminator-model D.onnx"
OWN_CONDITIONAL = "--generator-model CG.onnx --discriminator-model CD.onnx"
SCHEDULE = "--schedule-steps 8"
LIGHT = "--optimizer plain --rate 0.05 --method gda --average 0"  # one vector in a checkpoint
PRUNE = f"--method prune --prune-start 1 --prune-every 2 {SCHEDULE}"

RUNS = {
    "gan-default": f"{GAN} {BUILT_IN}",
    "gan-conditional": f"{GAN} {BUILT_IN} {LIGHT} --conditional --augment --data gaps.npz",
    "gan-clusters": f"{GAN} {OWN_CONDITIONAL} --constraints 8 --clusters 3",
    "gan-resnet": f"{GAN} --width 1 --arch resnet --loss hinge {LIGHT} --method spectral-norm --discriminator '{{spectral: {{radius: 1}}}}'",
    "gan-pictures": f"{GAN} {BUILT_IN} {LIGHT} --data pictures --side 32 --classifier colour-scorer.onnx",
    "gan-imported": f"{GAN} {OWN} --constraints 8",
    "gan-imported-conditional": f"{GAN} {OWN_CONDITIONAL} --constraints 8",
    "gan-imported-spectral-norm": f"{GAN} {OWN} --discriminator-model SD.onnx --constraints 0",
    "gan-sparse": f"{GAN} {OWN} {SCHEDULE} --generator '{{sparse: {{density: 0.3}}}}'",
    "gan-pruned": f"{GAN} {OWN} {PRUNE} --generator '{{sparse: {{density: 0.3}}}}'",
    "gan-spectral": f"{GAN} {OWN} {SCHEDULE} --loss wasserstein --d-steps 2 --discriminator '{{spectral: {{radius: 0.5}}}}'",
    "gan-matrices": f"{GAN} {OWN} --constraints rows.json",
    **{
        f"gan-{method}": f"{GAN} {OWN} --constraints 8 --method {method}"
        for method in ("eg", "gda", "i-acvi", "ogda", "lookahead")
    },
    "fit-lenet300": f"{FIT} --optimizer plain --method gda --set '{{sparse: [{{count: 500, layers: [fc1]}}, {{count: 900, layers: [fc2, out]}}]}}'",
    "fit-lenet5": f"{FIT} --model lenet5 --optimizer plain --method gda --set '{{sparse: {{count: 1000}}}}'",
    "fit-free": f"{FIT} --model M.onnx",
    "fit-rows": f"{FIT} --model M.onnx --constraints 8 --set '{{l2: [{{radius: 3}}]}}'",
    "fit-sparse": f"{FIT} --model M.onnx {SCHEDULE} --set '{{sparse: {{density: 0.3}}}}'",
    "fit-pruned": f"{FIT} --model M.onnx {PRUNE} --set '{{sparse: {{density: 0.3}}}}'",
    "fit-pattern": f"""{FIT} --model M.onnx {SCHEDULE} --set '{{sparse: {{pattern: "2:4"}}}}'""",
    "fit-spectral": f"{FIT} --model M.onnx {SCHEDULE} --set '{{spectral: {{radius: 0.5}}}}'",
    "fit-normalised": f"{FIT} --model M.onnx --method spectral-norm --set '{{spectral: {{radius: 0.5}}}}'",
    "fit-spectral-norm": f"{FIT} --model SM.onnx",
    "fit-gaps": f"{FIT} --model M.onnx --data gaps.npz",
    "fit-pictures": f"{FIT} --model M.onnx --data pictures",
    "unsaved-lenet300": f"{FIT} {SCHEDULE} --set '{{sparse: {{density: 0.02}}}}'",
    "unsaved-sparse-gan": f"{GAN} --width 1 --preset sparse {SCHEDULE}",
}


class Classifier(nn.Module):
    """Has what later releases cover differently: a position table, and a matrix that is stored as (inputs, outputs)."""

    def __init__(self) -> None:
        super().__init__()
        self.patches, self.norm = nn.Conv2d(1, 4, 4, 4, bias=False), nn.BatchNorm2d(4)
        self.positions, self.mix = (
            nn.Parameter(torch.randn(1, 4, 4) / 6),
            nn.Parameter(torch.randn(16, 8) / 6),
        )
        self.head = nn.Linear(8, 3)

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.norm(self.patches(x)).flatten(2).transpose(1, 2) + self.positions
        logits: Tensor = self.head((tokens.flatten(1) @ self.mix).tanh())
        return logits


class Conditional(nn.Module):
    def __init__(self, body: nn.Module, inputs: int) -> None:
        super().__init__()
        self.body, self.table = body, nn.Embedding(3, inputs)

    def forward(self, x: Tensor, labels: Tensor) -> Tensor:
        y: Tensor = self.body(x + self.table(labels).view_as(x))
        return y


def generator() -> nn.Module:
    return nn.Sequential(
        nn.ConvTranspose2d(4, 2, 4, bias=False),
        nn.BatchNorm2d(2),
        nn.ReLU(),
        nn.ConvTranspose2d(2, 1, 4, 2, 1),
        nn.Tanh(),
    )


def perceptron(outputs: int, normalised: bool = False) -> nn.Module:
    first = nn.Linear(64, 4)
    if normalised:
        first.weight.data += (
            torch.outer(torch.randn(4), torch.randn(64)) / 8
        )  # so that the power iteration keeps up
        parametrizations.spectral_norm(first)
    return nn.Sequential(nn.Flatten(), first, nn.Tanh(), nn.Linear(4, outputs))


def export(name: str, module: nn.Module, *inputs: Tensor) -> None:
    torch.onnx.export(
        module.train(), inputs, name, optimize=False, verbose=False, external_data=False
    )
    model = onnx.load(name)
    for node in model.graph.node:
        kept = [
            entry
            for entry in node.metadata_props
            if entry.key != "pkg.torch.onnx.stack_trace"
        ]
        del node.metadata_props[:]
        node.metadata_props.extend(kept)
    onnx.save(model, name)


def write_inputs() -> None:
    torch.manual_seed(0)
    image, noise, labels = (
        torch.rand(2, 1, 8, 8),
        torch.randn(2, 4, 1, 1),
        torch.tensor([0, 1]),
    )
    export("M.onnx", Classifier(), image)
    export("SM.onnx", perceptron(3, normalised=True), image)
    export("scorer.onnx", perceptron(3), image)
    export(
        "colour-scorer.onnx",
        nn.Sequential(nn.Flatten(), nn.Linear(48, 3)),
        torch.rand(2, 3, 4, 4),
    )
    export("G.onnx", generator(), noise)
    export("D.onnx", perceptron(1), image)
    export("SD.onnx", perceptron(1, normalised=True), image)
    export("CG.onnx", Conditional(generator(), 4), noise, labels)
    export("CD.onnx", Conditional(perceptron(1), 64), image, labels)

    random = np.random.default_rng(0)
    y = np.arange(42) % 3
    x = random.integers(0, 128, (42, 8, 8, 3), dtype=np.uint8)
    x[np.arange(42), 2 * y] += 127
    np.savez(
        "images.npz",
        x_train=x[:30, ..., 0],
        y_train=y[:30],
        x_test=x[30:, ..., 0],
        y_test=y[30:],
    )
    np.savez("gaps.npz", x=x[..., 0], y=np.array([0, 1, 3])[y])  # and no test split
    for i in range(21):
        Path("pictures", ["c1", "c10", "c2"][y[i]]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(x[i]).save(f"pictures/{['c1', 'c10', 'c2'][y[i]]}/{i}.png")

    save_file(
        {
            "A": random.standard_normal((3, 4), np.float32),
            "b": np.full(3, -0.1, np.float32),
        },
        "rows.safetensors",
    )
    rows = {
        "file": "rows.safetensors",
        "tensor_a": "A",
        "tensor_b": "b",
        "layers": ["3.weight"],
    }
    total = {"a": [[1]], "b": [0], "layers": ["0.weight"]}
    Path("rows.json").write_text(
        json.dumps(
            {
                "generator": {"equalities": [total]},
                "discriminator": {"inequalities": [rows]},
            }
        )
    )


def train(line: str) -> str:
    return subprocess.run(
        [sys.argv[1], *shlex.split(line)], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def repeatable(line: str) -> dict[str, object]:
    """A JSON object without its times, places and prose, and without the scores that a rounding can change much."""
    varying = {
        "seconds",
        "seconds_per_step",
        "dir",
        "device",
        "warnings",
        "nearest",
        "metrics",
        "classes",
    }
    return {key: value for key, value in json.loads(line).items() if key not in varying}


def results(run: str) -> dict[str, object]:
    """What eval prints, and each exported tensor's shape, count of non-zeros, norm, and product with cos(0, 1, …)."""
    train(f"export {run} --out scratch/w.safetensors")
    tensors = {
        name: {
            "shape": w.shape,
            "nonzero": int(np.count_nonzero(w)),
            "norm": float(np.linalg.norm(w)),
            "probe": w.ravel() @ np.cos(np.arange(w.size)),
        }
        for name, w in load_file("scratch/w.safetensors").items()
        if w.dtype == np.float32
    }
    return {"eval": repeatable(train(f"eval {run} --json")), "tensors": tensors}


def record(name: str, line: str) -> None:
    """Writes runs/NAME at the step STORED, and beside it the results there and after an unbroken run to LAST."""
    run, unbroken = f"runs/{name}", f"scratch/{name}"
    train(f"{line} {COMMON} --steps {STORED} --out {run}")
    summary = repeatable(
        train(
            f"{line.split()[0]} --config {run}/config.json --steps {LAST} --out {unbroken} --json"
        )
    )
    log = [
        repeatable(entry)
        for entry in Path(unbroken, "metrics.jsonl").read_text().splitlines()
    ]
    expected = {"last": results(unbroken), "summary": summary, "log": log}
    if name.startswith(
        "unsaved"
    ):  # as if killed before its first checkpoint, which would be large
        shutil.rmtree(f"{run}/checkpoints")
        description = Path(run, "run.json")
        description.write_text(
            json.dumps(
                json.loads(description.read_text()) | {"status": "running", "step": 0}
            )
        )
    else:
        expected["stored"] = results(run)
    Path(f"{run}.json").write_text(json.dumps(expected))
    for path in Path(run).iterdir():
        if path.name not in (
            "config.json",
            "run.json",
            "metrics.jsonl",
            "checkpoints",
            "imported",
        ):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    with zipfile.ZipFile(
        sys.argv[3], "w", zipfile.ZIP_DEFLATED, compresslevel=9
    ) as archive:
        os.mkdir(sys.argv[2])
        os.chdir(sys.argv[2])
        write_inputs()
        for name, line in RUNS.items():
            record(name, line)
        shutil.rmtree("scratch")
        for path in Path().glob("[A-Z]*.onnx"):  # each run has its own copies
            path.unlink()
        for path in sorted(Path().rglob("*")):
            if path.is_file():
                archive.write(path)
    shutil.rmtree(sys.argv[2])


if __name__ == "__main__":
    main()
