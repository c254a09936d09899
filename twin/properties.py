"""Check on random modules that the network which is trained, saved and scored is the user's.

    go build -o bin/ ./cmd/train
    python twin/properties.py bin/train [COUNT [FIRST_SEED]]

For each seed, the run, `eval`, the export in PyTorch and the export in ONNX Runtime
must agree, a resumed run must have the same bits, and the set must hold on the
Jacobian of each layer.
"""

from __future__ import annotations

import json
import random
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import torch
from onnx_record import export
from random_modules import CLASSES, SHAPE, Layer, Network
from safetensors.torch import load_file
from torch import Tensor

DENSITY, RADIUS = 0.3, 0.7
SETS: dict[str, tuple[str, dict[str, object]]] = {
    "density": ("sparse", {"density": DENSITY}),
    "2:4": ("sparse", {"pattern": "2:4"}),
    "radius": ("spectral", {"radius": RADIUS}),
}
METHODS = {"sparse": ["pi-acvi", "prune", "eg"], "spectral": ["pi-acvi", "gda"]}


class Trial:
    """One module under one set."""

    def __init__(self, train: Path, folder: Path, seed: int) -> None:
        self.train, self.folder, self.choice = train, folder, random.Random(seed)
        torch.manual_seed(seed)
        self.net, self.kind = Network(self.choice), list(SETS)[seed % len(SETS)]
        self.layers = {
            name: part
            for name, part in self.net.named_modules()
            if isinstance(part, Layer)
        }
        self.labels = torch.arange(300) % CLASSES
        patterns = torch.rand(CLASSES, *SHAPE)[self.labels]
        pixels = (80 * patterns + 175 * torch.rand(patterns.shape)).to(torch.uint8)
        self.images = pixels / 255
        x, y = pixels.permute(0, 2, 3, 1).numpy(), self.labels.numpy()
        np.savez(folder / "data.npz", x_train=x, y_train=y, x_test=x, y_test=y)
        export(self.net.train(), (self.images[:2],), folder / "M.onnx", "new")

    def start(self, *args: str) -> subprocess.CompletedProcess[str]:
        line = [str(self.train), *args, "--json"]
        return subprocess.run(
            line, cwd=self.folder, capture_output=True, text=True, check=False
        )

    def call(self, *args: str) -> dict[str, Any]:
        done = self.start(*args)
        assert done.returncode == 0, done.stderr
        result: dict[str, Any] = json.loads(done.stdout)
        return result

    def fit(self) -> tuple[float, set[str]]:
        """Trains, without the layers that are refused. Returns accuracy and those."""
        key, entry = SETS[self.kind]
        flags = ["--model", "M.onnx", "--data", "data.npz", "--out", "whole"]
        flags += ["--steps", "60", "--batch", "16", "--rate", "0.01", "--inner", "5"]
        flags += ["--threads", "1", "--method", self.choice.choice(METHODS[key])]
        excluded: list[str] = []
        while True:
            given = json.dumps({key: {**entry, "exclude": excluded}})
            done = self.start("fit", *flags, "--set", given)
            refused = re.search(r'cannot act on layer "(.+?)"', done.stderr)
            if not refused:
                break
            assert refused[1] not in excluded, done.stderr
            excluded.append(refused[1])
        assert done.returncode == 0, done.stderr
        owners = {
            n for n in self.layers for e in excluded if f"{e}.".startswith(f"{n}.")
        }
        owners |= {n.replace(".second", ".first") for n in owners}  # they are tied
        allowed = {n for n, layer in self.layers.items() if self.kind in layer.refuses}
        assert owners <= allowed, f"{owners - allowed} need not be refused"
        return json.loads(done.stdout)["accuracy"], owners

    def check_resuming(self) -> None:
        stop = str(self.choice.randrange(1, 60))
        self.call(
            "fit", "--config", "whole/config.json", "--steps", stop, "--out", "cut"
        )
        self.call("resume", "cut", "--steps", "60")
        last = "checkpoints/step-00000060.safetensors"
        whole, cut = (load_file(self.folder / run / last) for run in ("whole", "cut"))
        for name in (whole.keys() | cut.keys()) - {"sha256"}:
            assert torch.equal(whole[name], cut[name]), f"{name}, from step {stop}"

    def check_agreement(self, accuracy: float) -> dict[str, Any]:
        for name in ("E.safetensors", "E.onnx"):
            self.call("export", "whole", "--out", name)
        state = load_file(self.folder / "E.safetensors")
        missing, extra = self.net.eval().load_state_dict(state, strict=False)
        # A file has one name for a tied weight.
        own = self.net.state_dict(keep_vars=True)
        assert not extra, extra
        assert all(any(own[m] is own[k] for k in state) for m in missing), missing
        with torch.no_grad():
            theirs = self.net(self.images)[0]
        session = onnxruntime.InferenceSession(self.folder / "E.onnx")
        ours = torch.from_numpy(session.run(None, {"input": self.images.numpy()})[0])
        ours = self.net.ending(ours)
        torch.testing.assert_close(ours, theirs, atol=2e-4, rtol=2e-4)
        scores = self.call("eval", "whole")
        assert scores["accuracy"] == accuracy, (scores["accuracy"], accuracy)
        for outputs in (ours, theirs):
            first, second = outputs.topk(2).values.T
            right = outputs.argmax(1) == self.labels
            doubt = int((first - second < 1e-5).sum())
            assert abs(int(right.sum()) - accuracy * len(right)) < doubt + 0.5
        return scores

    def check_set(self, excluded: set[str], scores: dict[str, Any]) -> None:
        matrices: dict[str, Tensor] = {
            name: layer.jacobian()
            for name, layer in self.layers.items()
            if not layer.is_second_use
        }
        non_zero = sum(int(m.count_nonzero()) for m in matrices.values())
        assert non_zero == sum(layer["nonzero"] for layer in scores["layers"])
        covered = [m for name, m in matrices.items() if name not in excluded]
        if self.kind == "density":
            budget = int(DENSITY * sum(m.numel() for m in covered))
            kept = [int(m.count_nonzero()) for m in covered]
            assert min(kept) > 0, kept
            assert 0.95 * budget <= sum(kept) <= budget, (kept, budget)
        for name, layer in self.layers.items():
            if name in excluded:
                continue
            m = layer.jacobian()
            if self.kind == "2:4":
                assert all((g != 0).sum(1).max() <= 2 for g in m.split(4, 1)), name
            elif self.kind == "radius":
                norm = torch.linalg.matrix_norm(m.flatten(1).double(), 2)
                assert norm <= RADIUS * (1 + 1e-6), (name, norm)
        for name, value in self.net.named_parameters():
            assert not name.endswith(("table", "scale")) or value.all(), name


def main() -> None:
    train, numbers = Path(sys.argv[1]).resolve(), [int(n) for n in sys.argv[2:]]
    count, first = numbers + [18, 0][len(numbers) :]
    torch.set_num_threads(1)
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(train, Path(folder), seed)
            print(seed, trial.kind, *trial.net.parts, flush=True)
            accuracy, excluded = trial.fit()
            trial.check_resuming()
            trial.check_set(excluded, trial.check_agreement(accuracy))


if __name__ == "__main__":
    main()
