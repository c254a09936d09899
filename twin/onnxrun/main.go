// Command onnxrun computes with imported networks what twin/onnx_checks.py and twin/onnx_nodes.py check.
//
//	onnxrun infer M.onnx OUT.safetensors        a batch of inputs, and the outputs in inference
//	onnxrun step G.onnx D.onnx OUT.safetensors  the batch, the losses and the gradients of package gan's first step
//	onnxrun each FOLDER OUT.safetensors         the outputs of many files, each for a given batch
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

const batch = 8

func main() {
	var tensors []safetensors.Tensor
	err := errors.New("usage: onnxrun infer M.onnx OUT | onnxrun step G.onnx D.onnx OUT | onnxrun each FOLDER OUT")
	if args := os.Args[1:]; len(args) == 3 && args[0] == "infer" {
		tensors, err = infer(args[1])
	} else if len(args) == 3 && args[0] == "each" {
		tensors, err = each(args[1])
	} else if len(args) == 4 && args[0] == "step" {
		tensors, err = step(args[1], args[2])
	}
	if err == nil {
		err = safetensors.WriteFile(os.Args[len(os.Args)-1], tensors, nil)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func normal(stream nn.Stream, count int) []float32 {
	values := make([]float32, count)
	for i := range values {
		values[i] = float32(stream.Normal(uint64(i)))
	}
	return values
}

func flat(name string, values ...float32) safetensors.Tensor {
	return safetensors.Of(name, []int{len(values)}, values)
}

func infer(path string) ([]safetensors.Tensor, error) {
	file, err := models.ReadONNX(path)
	if err != nil {
		return nil, err
	}
	input := normal(1, batch*file.Network.InputLen())
	outputs, err := apply(file, append([]int{batch}, file.Network.InputShape()...), input)
	if err != nil {
		return nil, err
	}
	return []safetensors.Tensor{flat("input", input...), flat("output", outputs[0].Float32s()...)}, nil
}

func step(generator, discriminator string) ([]safetensors.Tensor, error) {
	c, err := gan.Preset("paper")
	if err != nil {
		return nil, err
	}
	// With β₁ = 0, Adam's mean is the gradient. D's rate leaves it as it was for G's turn.
	c.GeneratorModel, c.DiscriminatorModel, c.Batch, c.SharedPass = generator, discriminator, batch, true
	c.Method, c.RandomRows, c.Optimizer, c.Beta1, c.RateD = "gda", 0, "adam", 0, 1e-30
	set := &data.Set{Classes: []string{"0", "1", "2", "3", "4", "5", "6", "7"}, Labels: []int{0, 1, 2, 3, 4, 5, 6, 7}}
	if set.Side, set.Channels, err = c.ImageShape(); err != nil {
		return nil, err
	}
	for i := range batch * set.ImageSize() {
		set.Pixels = append(set.Pixels, uint8(nn.Stream(2).Bits(uint64(i))))
	}
	t, err := gan.New(c, set, device.CPU(1))
	if err != nil {
		return nil, err
	}
	if err := t.Step(); err != nil {
		return nil, err
	}
	state, err := t.State()
	if err != nil {
		return nil, err
	}

	var order []int64 // which is the labels too
	for i := range uint64(batch) {
		order = append(order, int64(nn.NewStream(c.Seed, "order").Order(i, batch)))
	}
	tensors := []safetensors.Tensor{
		safetensors.Of("pixels", []int{batch, set.Side, set.Side, set.Channels}, set.Pixels), safetensors.Of("order", []int{batch}, order),
		flat("losses", float32(state.Losses.D), float32(state.Losses.G)),
	}
	for tag, path := range map[string]string{"G": generator, "D": discriminator} {
		file, err := models.ReadONNX(path)
		if err != nil {
			return nil, err
		}
		gradient := file.Network.ToPyTorch(state.Tensors[tag+".m"])
		for _, t := range file.Network.Tensors() {
			tensors = append(tensors, safetensors.Of(tag+"."+t.Name, t.Shape, gradient[t.Offset:][:t.Len]))
		}
		if tag == "G" {
			tensors = append(tensors, flat("noise", normal(nn.NewStream(c.Seed, "noise D").Sub(0), batch*file.Network.InputLen())...))
		}
	}
	return tensors, nil
}

// each applies NAME.onnx to the tensor NAME of the file "batches", for all tensors there. The results are "NAME 0",
// "NAME 1" and so on, or else NAME, which holds the text of a refusal.
func each(folder string) (results []safetensors.Tensor, err error) {
	batches, err := safetensors.Open(filepath.Join(folder, "batches"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = batches.Close() }() // only read
	for _, batch := range batches.Tensors {
		values, err := safetensors.Read[float32](batches, batch.Name)
		if err != nil {
			return nil, err
		}
		var outputs []*tensor.Dense
		file, err := models.ReadONNX(filepath.Join(folder, batch.Name+".onnx"))
		if err == nil {
			outputs, err = apply(file, batch.Shape, values)
		}
		if fault.IsInput(err) {
			results = append(results, safetensors.Of(batch.Name, []int{len(err.Error())}, []byte(err.Error())))
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", batch.Name, err)
		}
		for i, y := range outputs {
			results = append(results, safetensors.Of(fmt.Sprint(batch.Name, " ", i), y.Shape(), y.Float32s()))
		}
	}
	return results, nil
}

// apply computes all outputs of a file in inference, for a batch of some shape.
func apply(file *models.Imported, shape []int, values []float32) ([]*tensor.Dense, error) {
	on := device.CPU(1)
	defer func() { _ = on.Close() }() // a processor has nothing to flush
	x := nn.Input(gorgonia.NewGraph(), "x", shape...)
	outputs := file.Outputs(nn.NewModel(0).Layers(nn.Inference), x, nil, false)
	p, err := nn.Compile(on, outputs...)
	if err != nil {
		return nil, err
	}
	if err := p.Set(x, values); err != nil {
		return nil, err
	}
	p.Run(0)
	results := make([]*tensor.Dense, len(outputs))
	for i, y := range outputs {
		if results[i], err = p.Get(y); err != nil {
			return nil, err
		}
	}
	return results, nil
}
