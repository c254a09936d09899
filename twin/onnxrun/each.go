package main

import (
	"fmt"
	"path/filepath"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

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
		outputs, err := apply(folder, batch, values)
		if fault.IsInput(err) {
			outputs = []safetensors.Tensor{safetensors.Of(batch.Name, []int{len(err.Error())}, []byte(err.Error()))}
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", batch.Name, err)
		}
		results = append(results, outputs...)
	}
	return results, nil
}

func apply(folder string, batch safetensors.Info, values []float32) (results []safetensors.Tensor, err error) {
	file, err := models.ReadONNX(filepath.Join(folder, batch.Name+".onnx"))
	if err != nil {
		return nil, err
	}
	on := device.CPU(1)
	defer func() { _ = on.Close() }() // a processor has nothing to flush
	x := nn.Input(gorgonia.NewGraph(), "x", batch.Shape...)
	outputs := file.Outputs(nn.NewModel(0).Layers(nn.Inference), x, nil, false)
	p, err := nn.Compile(on, outputs...)
	if err != nil {
		return nil, err
	}
	if err := p.Set(x, values); err != nil {
		return nil, err
	}
	p.Run(0)
	for i, y := range outputs {
		output := make([]float32, graph.Len(y))
		if err := p.Read(output, y); err != nil {
			return nil, err
		}
		results = append(results, safetensors.Of(fmt.Sprint(batch.Name, " ", i), y.Shape(), output))
	}
	return results, nil
}
