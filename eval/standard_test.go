package eval

import (
	"archive/zip"
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio/npy"
	"gonum.org/v1/gonum/mat"
	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/pth"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// madeUpInception has the weights of twin/inception.py.
func madeUpInception() map[string]pth.Tensor {
	model, net, tensors := nn.NewModel(0), models.Inception(), map[string]pth.Tensor{}
	net.Forward(model.Layers(nn.Inference), net.NewInput(gorgonia.NewGraph(), "x", 1))
	for _, t := range slices.Concat(model.Tensors(), model.Statistics()) {
		values := torchtest.Start(t)
		for i := 0; len(t.Shape) == 1 && i < len(values); i++ {
			if strings.HasSuffix(t.Name, "bn.weight") {
				values[i] = 1 + values[i]/4
			} else if !strings.HasSuffix(t.Name, "running_var") {
				values[i] /= 8
			}
		}
		tensors[t.Name] = pth.Tensor{Shape: t.Shape, Values: values}
	}
	return tensors
}

func TestInceptionMatchesPytorchFID(t *testing.T) {
	tensors := madeUpInception()
	classifier := sure(inceptionFrom("made up", tensors, 33, 3))
	images, features, _ := classifier.build(nn.NewModel(0), 1)
	p, pixels := sure(nn.Compile(hostCores(t)[0].host, features)), new(nn.Images)
	for _, v := range torchtest.Pattern("image", []int{33, 33, 3}) {
		pixels.Pixels = append(pixels.Pixels, uint8((float64(v)+1)*127.5))
	}
	sure(p.SetImages(images, pixels, 0))
	p.Run(0)
	got, worst, want := sure(p.Get(features)).Float32s(), 0.0, torchtest.Recorded(t, "inception", "features")
	for i, w := range want {
		worst = max(worst, math.Abs(float64(got[i]-w)))
	}
	if t.Logf("features up to %.2f are off by %.2g at most", slices.Max(want), worst); !(worst < 2e-5) {
		t.Fail()
	}

	delete(tensors, "fc.weight")
	if _, err := inceptionFrom("made up", tensors, 33, 3); !fault.IsInput(err) || !strings.Contains(err.Error(), "fc.weight of shape [1008 2048]") {
		t.Errorf("without fc: %v", err)
	}
}

func TestSplitScoreIsTorchFidelitys(t *testing.T) {
	e := Embedding{Dim: 1, Classes: 5, Features: make([]float32, 37), Logits: torchtest.Pattern("logits", []int{37, 5}), Splits: 10}
	for i := range e.Logits {
		e.Logits[i] *= 3
	}
	if got, want := inceptionScore(e).Value, torchtest.Recorded(t, "inception", "is")[0]; math.Abs(got-float64(want)) > 1e-6 {
		t.Errorf("got %v, want %v", got, want)
	}
}

// onnxRunner runs a small convnet for colour images of 12×12 on grey ones of 28×28, and returns some of those.
func onnxRunner(t *testing.T) (*Runner, *data.Set) {
	net, model := models.New([]int{3, 12, 12}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", nn.GlobalMaxPool(l.Conv("conv", x, 7, nn.Square(3, 1, 0))), 4)
	}), nn.NewModel(3)
	net.Forward(model.Layers(nn.Inference), net.NewInput(gorgonia.NewGraph(), "x", 1))
	var content bytes.Buffer
	sure(0, net.WriteONNX(&content, model))
	path := filepath.Join(t.TempDir(), "net.onnx")
	sure(0, os.WriteFile(path, content.Bytes(), 0o600))
	set := &data.Set{Side: 28, Channels: 1, Pixels: make([]uint8, 60*784)}
	for i := range set.Pixels {
		set.Pixels[i] = uint8(nn.Stream(1).Bits(uint64(i))) >> (i / 784 / 30)
	}
	return sure(sure(ONNXClassifier(path, 28, 1)).On(hostCores(t)[0].host)), set
}

func TestStatisticsFileGivesTheFIDOfItsImages(t *testing.T) {
	runner, set := onnxRunner(t)
	samples, sums := sure(runner.Embed(set.Pixels[:30*784])), newMoments(7)
	if sums.add(sure(runner.Embed(set.Pixels))); samples.Dim != 7 || samples.Classes != 4 {
		t.Fatalf("%d features and %d classes", samples.Dim, samples.Classes)
	}
	mean, covariance := sums.gaussian()
	write := func(mean []float64) string {
		var content bytes.Buffer
		archive, path := zip.NewWriter(&content), filepath.Join(t.TempDir(), "real.npz")
		sure(0, npy.Write(sure(archive.Create("mu.npy")), mean))
		sure(0, npy.Write(sure(archive.Create("sigma.npy")), mat.DenseCopyOf(covariance)))
		sure(0, archive.Close())
		sure(0, os.WriteFile(path, content.Bytes(), 0o600))
		return path
	}
	path := write(mean)
	got, want := sure(sure(runner.Statistics(path)).Score(samples)), sure(sure(NewReference(runner.Embed, set)).Score(samples))
	if !IsStatistics(path) || got.FID != want.FID || !(want.FID > 1e-3) {
		t.Errorf("got %v, want %v", got.FID, want.FID)
	}
	if _, err := runner.Statistics(write(mean[:6])); !fault.IsInput(err) || !strings.Contains(err.Error(), "has 7 features") {
		t.Errorf("of another classifier: %v", err)
	}
}
