// Package torchtest holds networks to the values that PyTorch gave for their twins, which the scripts in the folder twin
// record. It serves the tests of nn, of models and of every back end.
package torchtest

import (
	"embed"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"math"
	"math/bits"
	"slices"
	"strings"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

//go:embed testdata/*.safetensors
var files embed.FS

// Network builds a case on its inputs.
type Network func(l nn.Layers, x ...*nn.Node) *nn.Node

// tolerance is relative to the norm of a result. PyTorch's values were computed in float64.
const tolerance = 2e-5

// sampleLen is the most elements that are kept of a result.
const sampleLen = 160

// input is numbers in [−1, 1], or whole numbers below Classes.
type input struct {
	Shape   []int
	Classes int
}

// Check runs each case of a recorded file, which must have exactly these: the output, the gradients of its weighted sum
// for all parameters and inputs, and the running statistics after it. A case is in training mode, unless its name ends
// in "in inference".
func Check(t *testing.T, d device.Device, name string, cases map[string]Network) {
	file := open(t, name)
	var recorded map[string]string
	must(t, json.Unmarshal([]byte(file.Metadata["inputs"]), &recorded))
	if len(recorded) != len(cases) {
		t.Errorf("%d cases are recorded, and %d are built", len(recorded), len(cases))
	}
	for name, network := range cases {
		t.Run(name, func(t *testing.T) {
			var inputs []input
			must(t, json.Unmarshal([]byte(recorded[name]), &inputs))
			mode := nn.Training
			if strings.HasSuffix(name, "in inference") {
				mode = nn.Inference
			}
			compare(t, file, name+"/", run(t, d, mode, network, inputs))
		})
	}
}

func open(t *testing.T, name string) *safetensors.File {
	content, err := files.ReadFile("testdata/" + name + ".safetensors")
	must(t, err)
	file, err := safetensors.Parse(name, content)
	must(t, err)
	return file
}

// Recorded returns one tensor of a recorded file.
func Recorded(t *testing.T, name, tensor string) []float32 {
	values, err := safetensors.Read[float32](open(t, name), tensor)
	must(t, err)
	return values
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run returns a case's results under the names that they are recorded by.
func run(t *testing.T, d device.Device, mode nn.Mode, network Network, inputs []input) map[string][]float32 {
	g, model := gorgonia.NewGraph(), nn.NewModel(0)
	x := make([]*nn.Node, len(inputs))
	for i, in := range inputs {
		x[i] = nn.Input(g, fmt.Sprint("input ", i), in.Shape...)
	}
	output := network(model.Layers(mode), x...)
	must(t, nn.Err(output))
	loss := nn.Sum(nn.Mul(output, nn.Constant(g, Pattern("output", output.Shape()), output.Shape()...)))
	read, outputs := map[string]*nn.Node{"output": output}, []*nn.Node{output}
	for i, in := range inputs {
		if in.Classes == 0 {
			read[x[i].Name()] = nn.InputGradient(loss, x[i])
			outputs = append(outputs, read[x[i].Name()])
		}
	}
	if model.Len() > 0 {
		outputs = append(outputs, model.Gradient(loss))
	}
	p, err := nn.Compile(d, outputs...)
	must(t, err)

	for _, tensor := range slices.Concat(model.Tensors(), model.Statistics()) {
		must(t, model.Set(tensor.Name, Start(tensor)))
	}
	for i, in := range inputs {
		values := Pattern(x[i].Name(), in.Shape)
		for k := 0; in.Classes > 0 && k < len(values); k++ {
			values[k] = float32(math.Floor((float64(values[k]) + 1) / 2 * float64(in.Classes)))
		}
		must(t, p.Set(x[i], values))
	}
	p.Run(0)

	results := map[string][]float32{}
	for name, n := range read {
		results[name] = make([]float32, graph.Len(n))
		must(t, p.Read(results[name], n))
	}
	for _, tensor := range model.Tensors() {
		results[tensor.Name], err = model.GetGradient(tensor.Name)
		must(t, err)
	}
	for _, tensor := range model.Statistics() {
		results[tensor.Name], err = model.Get(tensor.Name)
		must(t, err)
	}
	return results
}

func compare(t *testing.T, file *safetensors.File, prefix string, results map[string][]float32) {
	worst := 0.0
	for _, recorded := range file.Tensors {
		name, ours := strings.CutPrefix(recorded.Name, prefix)
		if !ours {
			continue
		}
		want, err := safetensors.Read[float32](file, recorded.Name)
		must(t, err)
		got := sample(results[name])
		delete(results, name)
		if len(got) != len(want) {
			t.Errorf("%s has %d elements, and %d in PyTorch", name, len(got), len(want))
			continue
		}
		var miss, size float64
		for i, w := range want {
			miss, size = math.Hypot(miss, float64(got[i]-w)), math.Hypot(size, float64(w))
		}
		if size < 1e-9 { // zero but for rounding, as for a bias before a norm
			size = 1
		}
		if worst = max(worst, miss/size); !(miss <= tolerance*size) {
			t.Errorf("%s is off by %.2g of its norm", name, miss/size)
		}
	}
	for name := range results {
		t.Errorf("PyTorch has no %s", name)
	}
	t.Logf("off by %.2g at most", worst)
}

// Pattern is scattered numbers in [−1, 1]. Like Start and sample, it is as in twin/reference.py.
func Pattern(name string, shape []int) []float32 {
	const prime = 65521
	values := make([]float32, graph.Size(shape))
	for k := range values {
		i := (int64(k) + int64(crc32.ChecksumIEEE([]byte(name)))) % prime
		values[k] = float32((i*i%prime*i+7919*i)%prime-32760) / 32768
	}
	return values
}

// Start is the values that a parameter or a statistic is given.
func Start(t nn.Tensor) []float32 {
	values := Pattern(t.Name, t.Shape)
	for i, v := range values {
		if strings.HasSuffix(t.Name, "running_var") {
			values[i] = max(v, -v) + 0.5
		} else if len(t.Shape) > 1 {
			values[i] = float32(math.Ldexp(float64(v), 1-bits.Len(uint(t.Len/t.Shape[0]))/2))
		}
	}
	return values
}

func sample(values []float32) []float32 {
	if len(values) <= sampleLen {
		return values
	}
	kept := make([]float32, sampleLen)
	for i := range kept {
		kept[i] = values[i*104729%len(values)]
	}
	return kept
}
