"""Run the node tests of the installed onnx package: each must be right or refused.

    go build -o bin/ ./twin/onnxrun
    python twin/onnx_nodes.py bin [-v]

It prints the counts, and with -v each refusal. It fails on any wrong result, and if
fewer tests are right than FLOORS says.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper
from onnx.backend.test.case import node
from onnx.backend.test.case.test_case import TestCase
from safetensors.numpy import load_file, save_file

Array = NDArray[Any]
FLOAT = onnx.TensorProto.FLOAT

# A test runs in three forms. Its first input is
#   batch     the network's data, with the first axis as the batch;
#   computed  the sum of a batch of one, so that no axis is the batch;
#   constant  a Constant, as all its other inputs then are.
# In the first two, the other inputs are initializers.
FLOORS = {"batch": 582, "computed": 882, "constant": 891, "any": 891}
FORMS = ["batch", "computed", "constant"]


def arrays(values: list[Any]) -> list[Array] | None:
    """The values as arrays, unless one is a sequence or is left out."""
    if any(value is None or isinstance(value, list) for value in values):
        return None
    return [
        numpy_helper.to_array(v) if isinstance(v, onnx.TensorProto) else np.asarray(v)
        for v in values
    ]


def is_random(test: TestCase) -> bool:
    """Whether the test expects the draws of NumPy's generator."""
    return test.name.startswith("test_training_dropout") and "zero" not in test.name


def network(
    test: onnx.ModelProto, inputs: list[Array], form: str
) -> tuple[onnx.ModelProto, Array] | None:
    """The test as a network, whose first output is its input, and a batch for it."""
    given = [
        numpy_helper.from_array(value, port.name)
        for port, value in zip(test.graph.input, inputs, strict=True)
    ]
    nodes = [helper.make_node("Identity", ["the data"], ["the data again"])]
    x: Array = np.zeros((1, 1), np.float32)
    if form == "constant":
        nodes += [helper.make_node("Constant", [], [t.name], value=t) for t in given]
        given = []
    elif not inputs or inputs[0].dtype.kind not in "biuf" or inputs[0].size == 0:
        return None
    else:
        first, source = given.pop(0), "the data"
        x = inputs[0].astype(np.float32)
        if form == "computed":
            x, source = x[None], "the sum"
            opset = max(s.version for s in test.opset_import)
            total = helper.make_node("ReduceSum", ["the data"], [source], keepdims=0)
            if opset < 13:
                total.attribute.append(helper.make_attribute("axes", [0]))
            else:
                total.input.append("the batch")
                given.append(numpy_helper.from_array(np.array([0]), "the batch"))
            nodes.append(total)
        elif x.ndim == 0:
            return None
        nodes.append(
            helper.make_node("Cast", [source], [first.name], to=first.data_type)
        )
    graph = helper.make_graph(
        [*nodes, *test.graph.node],
        "test",
        [helper.make_tensor_value_info("the data", FLOAT, x.shape)],
        [helper.make_tensor_value_info("the data again", FLOAT, x.shape)],
        [*given, *test.graph.initializer],
    )
    graph.output.extend(test.graph.output)
    return helper.make_model(graph, opset_imports=test.opset_import), x


def agrees(ours: Array, right: Array) -> bool:
    """Whole numbers must be equal. Floats get ONNX's relative tolerance."""
    if ours.shape != right.shape:
        return False
    expected = right.astype(np.float32)
    if right.dtype.kind in "biu":
        return np.array_equal(ours, expected)
    return np.allclose(ours, expected, rtol=1e-3, atol=1e-6, equal_nan=True)


def main() -> None:
    warnings.simplefilter("ignore")
    tests = node.collect_testcases()
    counts = {form: Counter[str]() for form in FLOORS}
    verdicts: dict[str, set[str]] = {test.name: set() for test in tests}
    with tempfile.TemporaryDirectory() as name:
        folder, expected = Path(name), {}
        batches = {}
        for test in tests:
            assert test.model and test.data_sets
            inputs, outputs = (arrays(list(part)) for part in test.data_sets[0])
            if inputs is None or outputs is None or is_random(test):
                continue
            for form in FORMS:
                if made := network(test.model, inputs, form):
                    key = f"{test.name}.{form}"
                    onnx.save(made[0], folder / f"{key}.onnx")
                    batches[key], expected[key] = np.ascontiguousarray(made[1]), outputs
        save_file(batches, folder / "batches")
        onnxrun = Path(sys.argv[1], "onnxrun")
        subprocess.run([onnxrun, "each", folder, folder / "results"], check=True)
        results = load_file(folder / "results")
    for key, outputs in expected.items():
        if key in results:
            verdict = "refused"
            if "-v" in sys.argv:
                print(key, "is refused:", results[key].tobytes().decode())
        else:
            ours = [results[f"{key} {i + 1}"] for i in range(len(outputs))]
            verdict = "right" if all(map(agrees, ours, outputs)) else "wrong"
            if verdict == "wrong":
                print(key, "is WRONG:", ours, "should be", outputs)
        name, form = key.rsplit(".", 1)
        counts[form][verdict] += 1
        verdicts[name].add(verdict)
    for seen in verdicts.values():
        counts["any"].update(
            [v for v in ("wrong", "right", "refused") if v in seen][:1]
        )
    print(f"{len(tests)} node tests of onnx {onnx.__version__}")
    for form, count in counts.items():
        figures = ", ".join(f"{count[v]} {v}" for v in ("right", "refused", "wrong"))
        print(f"{form}: {figures}, {len(tests) - count.total()} not run")
    if any(c["wrong"] or c["right"] < FLOORS[form] for form, c in counts.items()):
        sys.exit(f"no test may be wrong, and so many must be right: {FLOORS}")


if __name__ == "__main__":
    main()
