package eval

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/onnxtest"
	"github.com/acvi-project/acvi/internal/format/pth"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

func TestAnONNXClassifierHasTheFeaturesThatItNames(t *testing.T) {
	const colours = "f = ReduceMean x axes=1,2 keepdims=0; " // of channels last
	for _, c := range []struct {
		text, name       string
		features, logits []float32
	}{
		{"in x 4,4,3; w 3,2 1,0,0,1,0,0; " + colours + "y = MatMul f w; out y", "the 3 inputs of the last linear layer", []float32{1, 0.2, 0}, []float32{1, 0.2}},
		{"bytes b -1,-1,3; x = Cast b to=1; " + colours + "out f", "the 3 outputs", []float32{255, 51, 0}, nil},
		{"in x 2,2,3; w 3,1 1; " + colours + "y = MatMul f w; out y", "the 3 inputs", []float32{1, 0.2, 0}, []float32{-0.6, 0.6}},
		{"in x 2,2,3; w 3,3 0; " + colours + "g = MatMul f w; s = Sigmoid g; y = Mul f s; out y", "the 3 outputs", []float32{0.5, 0.1, 0}, nil},
		{"in x 2,2,3; " + colours + "y = Softmax f; out y", "the 3 logits", []float32{1, 0.2, 0}, []float32{1, 0.2, 0}},
	} {
		classifier := sure(ONNXClassifier(onnxtest.File(t, c.text), 2, 3))
		runner := sure(classifier.On(nil))
		e := sure(runner.Embed(slices.Repeat([]uint8{255, 51, 0}, 4)))
		got, want := fmt.Sprintf("%.3f %.3f", e.Features, e.Logits), fmt.Sprintf("%.3f %.3f", c.features, c.logits)
		if got != want || !strings.HasPrefix(classifier.Features(), c.name) || runner.Close() != nil {
			t.Errorf("%s gives %s as %q, want %s as %q", c.text, got, classifier.Features(), want, c.name)
		}
	}
}

func TestFeaturesAloneGiveNoMetricsOfClasses(t *testing.T) {
	path := onnxtest.File(t, "in x 1,2,2; y = Flatten x; out y")
	classifier, set := sure(ONNXClassifier(path, 2, 1)), &data.Set{Side: 2, Channels: 1}
	for i := range uint64(4 * 50) {
		set.Pixels = append(set.Pixels, uint8(nn.NewStream(1, "pixels").Bits(i)))
	}
	runner := sure(classifier.On(nil))
	defer func() { _ = runner.Close() }()
	result := sure(sure(NewReference(runner.Embed, set)).Evaluate(runner.Embed, set.Pixels, set))
	wantNear(t, "FID", result.FID, 0, 1e-6)
	for key := range metricsByKey(result.Metrics) {
		if key == "is" || strings.HasPrefix(key, "class_") || result.IS != 0 {
			t.Errorf("there is the metric %s, and an IS of %g", key, result.IS)
		}
	}
	if earlier := fmt.Sprintf("%.8x", sha256.Sum256(sure(os.ReadFile(path)))); classifier.Hash() == earlier {
		t.Errorf("the hash is still %s, under which other features were stored", earlier)
	}
}

func TestThePublishedClassifierIsTheSameInBothFormats(t *testing.T) {
	const stem = "../../shared/data/published-mnist-mlp"
	if _, err := os.Stat(stem + ".pth"); err != nil {
		t.Skip("the published classifier is not in ../shared:", err)
	}
	if a, b := sure(LoadClassifier(stem+".pth")).Hash(), sure(LoadClassifier(stem+".safetensors")).Hash(); a != b {
		t.Errorf("the hashes are %s and %s", a, b)
	}
}

func TestAStateDictMustHoldJustThePerceptron(t *testing.T) {
	stored := map[string]pth.Tensor{}
	for _, tensor := range models.Classifier(4, 2).Tensors() {
		stored["module."+tensor.Name] = pth.Tensor{Shape: tensor.Shape, Values: make([]float32, tensor.Len)}
	}
	if c := sure(fromStateDict("plain", stored)); c.ImageSize() != 4 || c.Classes() != 2 {
		t.Errorf("it has %d inputs and %d classes", c.ImageSize(), c.Classes())
	}
	stored["module.fc3.weight"] = stored["module.fc2.weight"]
	if _, err := fromStateDict("deeper", stored); !fault.IsInput(err) {
		t.Errorf("a further layer gives the error %v", err)
	}
}
