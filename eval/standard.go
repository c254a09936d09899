package eval

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/pth"
	"github.com/acvi-project/acvi/internal/layout"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// Limits on the images, and on the features, of a classifier that resizes them.
const (
	maxResizedSide = 1024
	maxFeatures    = 4096
)

// Inception returns the network behind published scores, for images of a side with 1 or 3 channels. The file is a
// state_dict in the layout of pytorch-fid's pt_inception-2015-12-05-6726825d.pth. Images are resized as pytorch-fid does
// it, and the Inception score is torch-fidelity's: the mean over ten shuffled splits.
func Inception(path string, side, channels int) (*Classifier, error) {
	tensors, err := pth.Read(path)
	if err != nil {
		return nil, err
	}
	return inceptionFrom(path, tensors, side, channels)
}

func inceptionFrom(name string, tensors map[string]pth.Tensor, side, channels int) (*Classifier, error) {
	if err := checkResizable(side, channels); err != nil {
		return nil, err
	}
	c := &Classifier{net: models.Inception(), weights: map[string][]float32{}, splits: 10}
	model := nn.NewModel(0)
	c.net.Forward(model.Layers(nn.Inference), c.net.NewInput(gorgonia.NewGraph(), "images", 1))
	hash := sha256.New()
	for _, t := range slices.Concat(model.Tensors(), model.Statistics()) {
		stored, found := tensors[t.Name]
		if !found || !slices.Equal(stored.Shape, t.Shape) {
			return nil, fault.Input("%q has no %s of shape %v; give the weights of pytorch-fid, not those of torchvision", name, t.Name, t.Shape)
		}
		c.weights[t.Name] = stored.Values
		hash.Write(appendBits(nil, stored.Values))
	}
	c.hash = hex.EncodeToString(hash.Sum(nil)[:8])
	return c.resizing(layout.Of(c.net.InputShape()), side, channels)
}

// ONNXClassifier returns any network in an ONNX file as a classifier of images of a side with 1 or 3 channels.
// The network is given pixels in [0, 1], or bytes if it reads those, resized to its input, and grey ones in all its
// channels. If a linear layer gives its logits, the features are what that reads. Else they are its output, which counts
// as logits only under a final softmax; without logits, the classifier has no classes.
func ONNXClassifier(path string, side, channels int) (*Classifier, error) {
	if err := checkResizable(side, channels); err != nil {
		return nil, err
	}
	file, err := layout.OpenReader(path, models.ONNXOptions{}, side, channels)
	if err != nil {
		return nil, err
	}
	if file.Network.Classes() > 0 {
		return nil, fault.Input("%q has two inputs; a classifier for scores reads only images", path)
	}
	hash := sha256.New()
	hash.Write([]byte(onnxRules))
	for _, name := range file.Files {
		content, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		hash.Write(content)
	}
	c := &Classifier{net: file.Logits(), hash: hex.EncodeToString(hash.Sum(nil)[:8]), oneLogit: file.Head != "" && file.HasOneLogit()}
	switch {
	case file.Head != "":
		c.features = "inputs of the last linear layer, " + file.Head
	case strings.HasSuffix(file.Ending, "Softmax"):
		c.features = "logits, as no linear layer gives them"
	default:
		c.net, c.headless = file.Network, true
		c.features = "outputs, as no linear layer gives them; they are not taken for logits, so there is no IS"
	}
	return c.resizing(file.Layout, side, channels)
}

// onnxRules is part of the hash of an ONNX classifier. Its number rises whenever a file may give other features than it
// did, so that neither stored scores nor cached statistics are taken for the new ones.
const onnxRules = "acvi onnx classifier 2\n"

func checkResizable(side, channels int) error {
	if side < 1 || side > maxResizedSide || channels != 1 && channels != 3 {
		return fault.Input("images of %d×%d×%d cannot be scored; use a side of at most %d, and 1 or 3 channels", side, side, channels, maxResizedSide)
	}
	return nil
}

// resizing readies the classifier for images of a shape, which it brings to its network's.
func (c *Classifier) resizing(input layout.Layout, side, channels int) (*Classifier, error) {
	c.image = []int{channels, side, side}
	if input.Channels == 0 || input.Channels != channels && channels != 1 {
		return nil, fault.Input("the classifier reads inputs of shape %v, and these images have %v; use one for as many channels", input.Shape, c.image)
	}
	c.prepare = func(x *nn.Node) *nn.Node {
		if input.Height != side || input.Width != side {
			x = nn.Resize(x, nn.Size{Y: input.Height, X: input.Width})
		}
		return input.Feed(nn.Concat(1, slices.Repeat([]*nn.Node{x}, input.Channels/channels)...), 0)
	}
	_, features, logits := c.build(nn.NewModel(0), 1)
	if err := nn.Err(logits); err != nil {
		return nil, err
	}
	if dim := max(features.Shape()[1], logits.Shape()[1]); dim > maxFeatures {
		return nil, fault.Input("the classifier has %d features or classes, past the limit of %d; end it with pooling", dim, maxFeatures)
	}
	if c.features != "" {
		c.features = fmt.Sprintf("the %d %s", features.Shape()[1], c.features)
	}
	return c, nil
}
