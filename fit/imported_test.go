package fit_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/onnxtest"
	"github.com/acvi-project/acvi/projection"
)

// shades has 256 images of 2×2 in colour, of two classes. The green of the last pixel is the image's number, and all else 0.
func shades() *data.Set {
	set := &data.Set{Name: "shades", Side: 2, Channels: 3, Classes: []string{"dark", "light"}, Pixels: make([]uint8, 256*12)}
	for i := range 256 {
		set.Pixels[12*i+10], set.Labels = uint8(i), append(set.Labels, i/128)
	}
	return set
}

func fromFile(t *testing.T, text string) fit.Config {
	c := short("gda", projection.Set{})
	c.Model = onnxtest.File(t, text)
	return c
}

// Each file has the one logit z = green − 127.5, in grey levels.
func TestEveryLayoutReadsTheSamePixels(t *testing.T) {
	const (
		first = "w.weight 12,1 0,0,0,0,0,0,0,255,0,0,0,0; f = Flatten x; "
		last  = "w.weight 12,1 0,0,0,0,0,0,0,0,0,0,255,0; f = Flatten x; "
		bytes = "w.weight 12,1 0,0,0,0,0,0,0,0,0,0,1,0; i = Cast x to=6; c = Cast i to=1; f = Flatten c; "
		end   = "w.bias 1 -127.5; z = Gemm f w.weight w.bias; y = Sigmoid z; out y"
	)
	for text, want := range map[string][2]int{
		"in x 3,2,2; " + first: {2, 3}, "in x 12; " + first: {2, 3}, "in x 2,2,3; " + last: {2, 3}, "bytes x 2,2,3; " + bytes: {2, 3},
		"in x 3,-1,-1; " + first: {0, 3}, "in x -1,-1,3; " + last: {0, 3}, "in x -1,2,2; " + first: {2, 0},
	} {
		c, set := fromFile(t, text+end), shades()
		if side, channels, err := c.ImageShape(); err != nil || [2]int{side, channels} != want {
			t.Errorf("%s needs side %d and %d channels (%v), want %v", text, side, channels, err, want)
		}
		trainer := must(fit.New(c, set, nil))(t)
		classifier := must(trainer.Classifier())(t)
		for i, margin := range must(classifier.Margins(set))(t) {
			if want := math.Abs(float64(i) - 127.5); math.Abs(margin-want) > 1e-3 {
				t.Errorf("%s gives image %d the margin %g, want %g", text, i, margin, want)
				break
			}
		}
		if !strings.HasPrefix(text, "bytes") { // rounding has no bound
			if bound := must(classifier.Lipschitz())(t); math.Abs(bound-255/math.Sqrt2) > 1 {
				t.Errorf("%s has the Lipschitz bound %g, want 255/√2", text, bound)
			}
		}
		must(0, trainer.Step())(t)
		must(0, trainer.Close())(t)
	}
}

func TestFilesThatDoNotFitAreRefused(t *testing.T) {
	for want, text := range map[string]string{
		"only the batch dynamic": "in x 3,-1,-1; w 48,2; f = Flatten x; y = MatMul f w; out y",
		"all others fixed":       "in x 5,5,-1,-1; y = Flatten x; out y",
		"(side, side, channels)": "in x 2,4,3; y = Flatten x; out y",
		"remove that mean":       "in x 12; y = ReduceMean x; out y",
		"1 logit":                "in x 12; w 12,1; z = MatMul x w; y = Softmax z; out y",
	} {
		if _, err := fit.New(fromFile(t, text), shades(), nil); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error about %q, got %v", want, err)
		}
	}
}

func TestTheFirstEditionKeepsItsParametersAndIsToldOfAGate(t *testing.T) {
	c := fromFile(t, "in x 12; centre 12 0.5; w.weight 12,2; s = Sub x centre; g = Sigmoid s; y = MatMul g w.weight; out y g")
	for number, want := range map[int][]string{edition.First: {"centre", "w.weight"}, edition.Latest: {"w.weight"}} {
		c.Edition = number
		trainer := must(fit.New(c, shades(), oneCore(t)))(t)
		_, net := must(trainer.Classifier())(t).Model()
		names, notes := []string{}, trainer.Notes()
		for _, tensor := range net.Tensors() {
			names = append(names, tensor.Name)
		}
		if !slices.Equal(names, want) || strings.Contains(strings.Join(notes, ""), "train it anew") != (number == edition.First) {
			t.Errorf("edition %d has the parameters %v and the notes %q", number, names, notes)
		}
	}
}
