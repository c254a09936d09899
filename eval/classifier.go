package eval

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // for the weights
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/pth"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/layout"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// MaxClassifierInputs is the most values that an image may have for the perceptron, trained here or loaded.
const MaxClassifierInputs = 32 * 32 * 3

const maxClasses = 4096

// Classifier is the network whose features and logits scores are computed from: a trained perceptron,
// pixels → 256 → 256 → classes, or else Inception or an ONNXClassifier. It is given pixels in [0, 1].
type Classifier struct {
	net    *models.Network
	hash   string
	splits int // of the Inception score; 0 is one

	features string // says which they are, for an ONNX file
	headless bool   // the output is features, and no logits
	oneLogit bool   // for two classes

	weights map[string][]float32 // by name, in PyTorch's layout, unless the network brings its own

	// The perceptron reads a row of pixels, channels last. The others read images of one shape, which prepare adapts.
	image   []int
	prepare func(images *nn.Node) *nn.Node
}

// newClassifier makes a perceptron from its parameters, side by side in PyTorch's layout.
func newClassifier(net *models.Network, params []float32) *Classifier {
	sum := sha256.Sum256(appendBits(fmt.Appendf(nil, "acvi classifier 1 %d %d\n", net.InputLen(), net.OutputLen()), params))
	c := &Classifier{net: net, hash: hex.EncodeToString(sum[:8]), weights: map[string][]float32{}}
	for _, t := range net.Tensors() {
		c.weights[t.Name] = params[t.Offset:][:t.Len]
	}
	return c
}

func appendBits(content []byte, values []float32) []byte {
	content, _ = binary.Append(content, binary.LittleEndian, values) // floats have a fixed size
	return content
}

// build applies the classifier to a new input for a batch.
func (c *Classifier) build(model *nn.Model, batch int) (images, features, logits *nn.Node) {
	g, l := gorgonia.NewGraph(), model.Layers(nn.Inference).StartingFrom(c.weights)
	images = c.net.NewInput(g, "rows", batch)
	x := images
	if c.prepare != nil {
		images = nn.Input(g, "images", append([]int{batch}, c.image...)...)
		x = c.prepare(images)
	}
	logits = nn.Flatten(c.net.Forward(l, x))
	features = nn.Flatten(cmp.Or(c.net.Features(l, x), logits))
	if c.oneLogit {
		logits = layout.TwoLogits(logits)
	}
	return images, features, logits
}

// IsPerceptron reports whether the classifier is of the small kind that Save writes and LoadClassifier reads.
func (c *Classifier) IsPerceptron() bool { return c.orEmpty().net != nil && c.prepare == nil }

// orEmpty lets a nil classifier answer as one without weights.
func (c *Classifier) orEmpty() *Classifier { return cmp.Or(c, &Classifier{}) }

// Hash identifies the weights, however their file is laid out. Scores compare only under one hash.
func (c *Classifier) Hash() string { return c.orEmpty().hash }

// ImageSize is the number of values in one image.
func (c *Classifier) ImageSize() int {
	if image := c.orEmpty().image; image != nil {
		return image[0] * image[1] * image[2]
	}
	return c.orEmpty().net.InputLen()
}

// Classes is the number of classes. It is 0 for a network that gives only features.
func (c *Classifier) Classes() int {
	switch c := c.orEmpty(); {
	case c.headless:
		return 0
	case c.oneLogit:
		return 2
	default:
		return c.net.OutputLen()
	}
}

// Features says in words which values of an ONNXClassifier are its features. For other classifiers it is empty.
func (c *Classifier) Features() string { return c.orEmpty().features }

// Save writes a perceptron as a safetensors file that appears whole or not at all.
func (c *Classifier) Save(path string) error {
	if !c.IsPerceptron() {
		return fault.Input("only a perceptron, from TrainClassifier or LoadClassifier, can be saved")
	}
	var tensors []safetensors.Tensor
	for _, t := range c.net.Tensors() {
		tensors = append(tensors, safetensors.Of(t.Name, t.Shape, c.weights[t.Name]))
	}
	return safetensors.WriteFile(path, tensors, map[string]string{"format": "pt", "acvi_classifier": "1"})
}

// LoadClassifier reads the layers fc1, fc2 and out, each with a weight and a bias, from a safetensors file, or from a
// state_dict of torch.save if the name ends in .pth or .pt. There the names may share a prefix, such as "model.".
func LoadClassifier(path string) (*Classifier, error) {
	if ending := strings.ToLower(filepath.Ext(path)); ending == ".pth" || ending == ".pt" {
		stored, err := pth.Read(path)
		if err != nil {
			return nil, err
		}
		return fromStateDict(path, stored)
	}
	file, err := safetensors.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // only read
	return readClassifier(path, file)
}

// perceptronTensors are the names in a perceptron's file.
var perceptronTensors = []string{"fc1.weight", "fc1.bias", "fc2.weight", "fc2.bias", "out.weight", "out.bias"}

func fromStateDict(path string, stored map[string]pth.Tensor) (*Classifier, error) {
	tensors := map[string]pth.Tensor{}
	for key, t := range stored {
		i := slices.IndexFunc(perceptronTensors, func(name string) bool { return strings.HasSuffix("."+key, "."+name) })
		if i < 0 || len(stored) > len(perceptronTensors) { // to leave a layer out would give other features
			return nil, fault.Input("%q is not a perceptron of just the layers fc1, fc2 and out; export any other network with torch.onnx.export, "+
				"or for Inception give --classifier inception --inception-weights FILE", path)
		}
		tensors[perceptronTensors[i]] = t
	}
	return perceptronOf(path, tensors)
}

func readClassifier(name string, file *safetensors.File) (*Classifier, error) {
	tensors := map[string]pth.Tensor{}
	for _, key := range perceptronTensors {
		info, found := file.Lookup(key)
		if !found {
			continue
		}
		// Of a larger tensor only the shape matters, which is refused.
		values := make([]float32, min(info.Len(), MaxClassifierInputs*maxClasses))
		if err := safetensors.ReadAt(file, key, 0, values); err != nil {
			return nil, err
		}
		tensors[key] = pth.Tensor{Shape: info.Shape, Values: values}
	}
	return perceptronOf(name, tensors)
}

func perceptronOf(name string, tensors map[string]pth.Tensor) (*Classifier, error) {
	first, last := tensors["fc1.weight"], tensors["out.weight"]
	if len(first.Shape) != 2 || len(last.Shape) != 2 {
		return nil, fault.Input("%q is not a classifier: it needs the matrices fc1.weight, fc2.weight and out.weight "+
			"and their biases; 'train classifier' makes one", name)
	}
	inputs, classes := first.Shape[1], last.Shape[0]
	if inputs < 1 || inputs > MaxClassifierInputs || classes < 2 || classes > maxClasses {
		return nil, fault.Input("classifier %q has %d inputs and %d classes; use one with 1 to %d inputs and 2 to %d classes",
			name, inputs, classes, MaxClassifierInputs, maxClasses)
	}
	net := models.Classifier(inputs, classes)
	params := make([]float32, net.Len())
	for _, t := range net.Tensors() {
		stored, found := tensors[t.Name]
		if !found {
			return nil, fault.Input("classifier %q lacks %s, of shape %v", name, t.Name, t.Shape)
		}
		if !slices.Equal(stored.Shape, t.Shape) {
			return nil, fault.Input("classifier %q: %s has shape %v, but must have %v", name, t.Name, stored.Shape, t.Shape)
		}
		copy(params[t.Offset:], stored.Values)
		if slices.ContainsFunc(stored.Values, func(v float32) bool { return !(math.Abs(float64(v)) <= math.MaxFloat32) }) {
			return nil, fault.Input("classifier %q: %s holds NaN or infinity; train it again", name, t.Name)
		}
	}
	return newClassifier(net, params), nil
}

// mnistWeights was made by `train classifier` with its defaults.
// Scores are only comparable under one classifier, so it must not change.
//
//go:embed classifier_mnist.safetensors
var mnistWeights []byte

// MNISTClassifier returns the built-in digit classifier, which was trained on MNIST's training split alone.
func MNISTClassifier() (*Classifier, error) {
	const name = "built-in MNIST"
	file, err := safetensors.Parse(name, mnistWeights)
	if err != nil {
		return nil, err
	}
	return readClassifier(name, file)
}
