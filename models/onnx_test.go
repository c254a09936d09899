package models

import (
	"bytes"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

// The files in testdata are those of twin/onnx_record.py.

func imported(t *testing.T, name string) *Imported {
	t.Helper()
	network, err := ReadONNX(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return network
}

func onnxFiles(t testing.TB) (names []string) {
	paths, err := filepath.Glob("testdata/*.onnx")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no ONNX files: %v", err)
	}
	for _, path := range paths {
		names = append(names, filepath.Base(path))
	}
	return names
}

func isFolded(name string) bool {
	return strings.HasPrefix(name, "tutorial-d") && strings.Contains(name, "default")
}

// The files were exported with batches of 1 and 2, and run on one of 3.
func TestImportsMatchPyTorch(t *testing.T) {
	cases := map[string]torchtest.Network{}
	for _, name := range onnxFiles(t) {
		if isFolded(name) {
			continue
		}
		network := imported(t, name)
		if err := network.Trainable(); err != nil {
			t.Error(err)
		}
		if strings.HasPrefix(name, "convnet") {
			name += " in inference"
		}
		cases[name] = func(l nn.Layers, x ...*nn.Node) *nn.Node {
			return nn.Concat(-1, network.Outputs(l, x[0], x[len(x)-1], false)...)
		}
	}
	torchtest.Check(t, device.CPU(1), "onnx", cases)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// compute applies a network to a fixed batch of 4 at a step.
func compute(t *testing.T, on device.Device, network *Network, l nn.Layers, step int) []float32 {
	t.Helper()
	g := gorgonia.NewGraph()
	x, labels := network.NewInput(g, "x", 4), network.NewLabels(g, "labels", 4)
	y := network.ForwardGiven(l, x, labels)
	p, err := nn.Compile(on, y)
	check(t, err)
	check(t, p.SetNormal(x, 1, 0))
	if labels != nil {
		check(t, p.Set(labels, []float32{2, 0, 1, 2}))
	}
	p.Run(step)
	values := make([]float32, 4*network.OutputLen())
	check(t, p.Read(values, y))
	return values
}

func infer(t *testing.T, network *Network) []float32 {
	t.Helper()
	return compute(t, device.CPU(1), network, nn.NewModel(0).Layers(nn.Inference), 0)
}

func near(a, b []float32) bool {
	return slices.EqualFunc(a, b, func(x, y float32) bool { return math.Abs(float64(x-y)) <= 1e-5*(1+math.Abs(float64(x))) })
}

func TestAModelStartsFromTheFile(t *testing.T) {
	file, err := onnx.Read("testdata/conditional-g.free.onnx")
	check(t, err)
	network, model := imported(t, "conditional-g.free.onnx"), nn.NewModel(7)
	check(t, nn.Err(network.Network.declare(model)))
	for name, want := range file.Tensors {
		if got, err := model.Get(name); err != nil || !slices.Equal(got, want.Floats) {
			t.Errorf("%s starts at %v (%v), and is %v in the file", name, got, err, want.Floats)
		}
	}
	if last := model.Tensors()[len(model.Tensors())-2]; network.Network.Classes() != 10 || !last.Transposed {
		t.Errorf("%d classes, and the last weight is %+v", network.Network.Classes(), last.Name)
	}
}

func TestLogitsLackTheEnding(t *testing.T) {
	network := imported(t, "tutorial-d.new.onnx")
	chances := infer(t, network.Logits())
	for i, logit := range chances {
		chances[i] = float32(1 / (1 + math.Exp(-float64(logit))))
	}
	if want := infer(t, network.Network); network.Ending != "Sigmoid" || !near(chances, want) {
		t.Errorf("the ending %q gives %v, and the logits' sigmoids are %v", network.Ending, want, chances)
	}
	classifier := imported(t, "convnet.new.onnx")
	features := classifier.Network.Features(nn.NewModel(0).Layers(nn.Inference), nn.Input(gorgonia.NewGraph(), "x", 5, 784))
	if classifier.Ending != "LogSoftmax" || slices.Max(infer(t, classifier.Logits())) <= 0 || !slices.Equal(features.Shape(), []int{5, 4}) {
		t.Errorf("the classifier's ending %q stays, or its features have the shape %v", classifier.Ending, features.Shape())
	}
}

func TestFoldedBatchNormRunsButDoesNotTrain(t *testing.T) {
	for _, name := range slices.DeleteFunc(onnxFiles(t), func(name string) bool { return !isFolded(name) }) {
		network := imported(t, name)
		err := network.Trainable()
		if !fault.IsInput(err) || !strings.Contains(err.Error(), "folded batch norm") || !strings.Contains(err.Error(), "optimize=False") {
			t.Errorf("%s: %v", name, err)
		}
		if chance := infer(t, network.Network)[0]; !(0 < chance && chance < 1) {
			t.Errorf("%s gives %v", name, chance)
		}
	}
}

func TestImportedDropoutFollowsTheMode(t *testing.T) {
	network := imported(t, "convnet.new.onnx")
	for mode, drops := range map[nn.Mode]bool{nn.Training: true, nn.Fitting: false} {
		at := func(step int) []float32 {
			return compute(t, device.CPU(1), network.Network, nn.NewModel(0).Layers(mode), step)
		}
		if slices.Equal(at(1), at(2)) == drops || !slices.Equal(at(1), at(1)) {
			t.Errorf("in mode %d, steps 1 and 2 give %v and %v", mode, at(1), at(2))
		}
	}
}

func TestExportsComputeTheSame(t *testing.T) {
	size := DCGAN{Width: 2, Side: 28, Channels: 1, Classes: 3}
	networks := map[string]*Network{"DCGAN": size.Generator(), "ResNet": ResNet(size).Generator(), "projection": ResNet(size).Discriminator()}
	for _, name := range []string{"activations.new", "shapes.old", "spectral.new", "conditional-d.new", "convnet.new"} {
		networks[name] = imported(t, name+".onnx").Network
	}
	for name, network := range networks {
		on, model := device.CPU(1), nn.NewModel(3)
		want := compute(t, on, network, model.Layers(nn.Inference), 0)
		var content bytes.Buffer
		check(t, network.WriteONNX(&content, model))
		path := filepath.Join(t.TempDir(), "M.onnx")
		check(t, os.WriteFile(path, content.Bytes(), 0o666))
		back, err := ReadONNX(path)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := infer(t, back.Network); !near(got, want) {
			t.Errorf("%s gives %.4v after export, and %.4v before", name, got[:4], want[:4])
		}
	}
}

func TestWhatCannotBeExportedIsRefused(t *testing.T) {
	noisy := New([]int{2}, func(_ nn.Layers, x *nn.Node) *nn.Node { return nn.Add(x, nn.Normal(x.Graph(), 1, 2)) })
	var none *Imported
	for want, err := range map[string]error{
		"batch size":  imported(t, "attention.new.onnx").Network.WriteONNX(io.Discard, nn.NewModel(0)),
		`"random"`:    noisy.WriteONNX(io.Discard, nn.NewModel(0)),
		"no model":    Classifier(2, 2).WriteONNX(io.Discard, nil),
		"no network":  new(Network).WriteONNX(io.Discard, nn.NewModel(0)),
		"writer":      noisy.WriteONNX(nil, nil),
		"no imported": none.Logits().Err(),
	} {
		if !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error about %s, got %v", want, err)
		}
	}
}

func TestAFrozenBatchNormIsNoNorm(t *testing.T) {
	net := NewConditional([]int{2}, 0, func(l nn.Layers, x, _ *nn.Node) *nn.Node {
		return l.In("block").BatchNorm("live", nn.Add(x, l.Buffer(x.Graph(), "frozen.running_mean", 2)))
	})
	if got := net.Norms(); !slices.Equal(got, []Norm{{"block.live", 2, 2}}) {
		t.Errorf("the norms are %v", got)
	}
}
