package models

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/nn"
)

// Inception is the Inception v3 network of 2015 (Szegedy et al.) that FID is defined on, with the parameter names of
// pytorch-fid's weights file. It reads colour images of 299×299 pixels in [0, 1]. Its Features are the 2,048 means of the
// last layer, and its output is 1,008 logits without their bias, as the Inception score uses them.
func Inception() *Network {
	n := New([]int{3, 299, 299}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("fc", inceptionFeatures(l, x), 1008, nn.NoBias())
	})
	n.features = inceptionFeatures
	return n
}

// stage is a convolution with batch norm and ReLU.
type stage struct {
	channels int
	window   nn.Window
}

// Stages that keep the size of an image, and one that halves it.
func across(channels, height, width int) stage {
	return stage{channels, nn.Window{Kernel: nn.Size{Y: height, X: width}, Pad: nn.Size{Y: height / 2, X: width / 2}}}
}
func mixing(channels int) stage  { return across(channels, 1, 1) }
func halving(channels int) stage { return stage{channels, nn.Square(3, 2, 0)} }

func (s stage) apply(l nn.Layers, x *nn.Node) *nn.Node {
	return nn.ReLU(l.BatchNorm("bn", l.Conv("conv", x, s.channels, s.window, nn.NoBias()), nn.Epsilon(1e-3)))
}

// branch applies stages in turn. If there are several, their names are numbered from 1.
func branch(l nn.Layers, name string, x *nn.Node, stages ...stage) *nn.Node {
	if len(stages) == 1 {
		return stages[0].apply(l.In(name), x)
	}
	for i, s := range stages {
		x = s.apply(l.In(fmt.Sprint(name, "_", i+1)), x)
	}
	return x
}

func shrink(x *nn.Node) *nn.Node { return nn.MaxPool(x, nn.Square(3, 2, 0)) }

// blur is the mean over each pixel's neighbours within the image.
func blur(x *nn.Node) *nn.Node {
	if nn.Err(x) != nil {
		return x
	}
	side := x.Shape()[2]
	inside := slices.Repeat([]float32{1}, side*side)
	return nn.Div(nn.AvgPool(x, nn.Square(3, 1, 1)), nn.AvgPool(nn.Constant(x.Graph(), inside, 1, 1, side, side), nn.Square(3, 1, 1)))
}

func inceptionFeatures(l nn.Layers, x *nn.Node) *nn.Node {
	x = nn.Map("to ±1", func(x ...nn.Term) nn.Term { return x[0].Scale(2).Shift(-1) }, x)
	x = branch(l, "Conv2d_1a_3x3", x, halving(32))
	x = branch(l, "Conv2d_2a_3x3", x, stage{32, nn.Square(3, 1, 0)})
	x = shrink(branch(l, "Conv2d_2b_3x3", x, across(64, 3, 3)))
	x = branch(l, "Conv2d_3b_1x1", x, mixing(80))
	x = shrink(branch(l, "Conv2d_4a_3x3", x, stage{192, nn.Square(3, 1, 0)}))

	for i, pooled := range []int{32, 64, 64} { // 35×35
		b := l.In("Mixed_5" + "bcd"[i:i+1])
		x = nn.Concat(1,
			branch(b, "branch1x1", x, mixing(64)),
			branch(b, "branch5x5", x, mixing(48), across(64, 5, 5)),
			branch(b, "branch3x3dbl", x, mixing(64), across(96, 3, 3), across(96, 3, 3)),
			branch(b, "branch_pool", blur(x), mixing(pooled)))
	}
	b := l.In("Mixed_6a")
	x = nn.Concat(1,
		branch(b, "branch3x3", x, halving(384)),
		branch(b, "branch3x3dbl", x, mixing(64), across(96, 3, 3), halving(96)),
		shrink(x))

	for i, c := range []int{128, 160, 160, 192} { // 17×17
		b := l.In("Mixed_6" + "bcde"[i:i+1])
		x = nn.Concat(1,
			branch(b, "branch1x1", x, mixing(192)),
			branch(b, "branch7x7", x, mixing(c), across(c, 1, 7), across(192, 7, 1)),
			branch(b, "branch7x7dbl", x, mixing(c), across(c, 7, 1), across(c, 1, 7), across(c, 7, 1), across(192, 1, 7)),
			branch(b, "branch_pool", blur(x), mixing(192)))
	}
	b = l.In("Mixed_7a")
	x = nn.Concat(1,
		branch(b, "branch3x3", x, mixing(192), halving(320)),
		branch(b, "branch7x7x3", x, mixing(192), across(192, 1, 7), across(192, 7, 1), halving(192)),
		shrink(x))

	// 8×8. The published network has a maximum in its last block, where the paper has a mean.
	for i, pool := range []func(*nn.Node) *nn.Node{blur, func(x *nn.Node) *nn.Node { return nn.MaxPool(x, nn.Square(3, 1, 1)) }} {
		b := l.In("Mixed_7" + "bc"[i:i+1])
		short, long := branch(b, "branch3x3_1", x, mixing(384)), branch(b, "branch3x3dbl", x, mixing(448), across(384, 3, 3))
		x = nn.Concat(1,
			branch(b, "branch1x1", x, mixing(320)),
			branch(b, "branch3x3_2a", short, across(384, 1, 3)), branch(b, "branch3x3_2b", short, across(384, 3, 1)),
			branch(b, "branch3x3dbl_3a", long, across(384, 1, 3)), branch(b, "branch3x3dbl_3b", long, across(384, 3, 1)),
			branch(b, "branch_pool", pool(x), mixing(192)))
	}
	return nn.GlobalAvgPool(x)
}
