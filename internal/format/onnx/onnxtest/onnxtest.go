// Package onnxtest writes small ONNX graphs for tests, from a line of text.
package onnxtest

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/format/onnx"
)

// Graph reads statements that are separated by semicolons:
//
//	in x 1,8,8            an input, with the shape of one example; −1 is open, and "bytes" in place of "in" is uint8
//	w 4,64 [1,2,…]        a tensor of floats, whose values repeat; without any, they are Weight's
//	ints s 1,-1           a list of whole numbers
//	y = Gemm x w transB=1 a node
//	out y gate            the outputs
func Graph(t testing.TB, text string) *onnx.Graph {
	t.Helper()
	g := &onnx.Graph{Opset: 17, Tensors: map[string]*onnx.Tensor{}}
	for statement := range strings.SplitSeq(text, ";") {
		switch words := strings.Fields(statement); {
		case words[0] == "in" || words[0] == "bytes":
			dataType := map[string]int{"bytes": onnx.Uint8}[words[0]]
			g.Inputs = append(g.Inputs, onnx.Port{Name: words[1], Shape: numbers[int](t, "-1,"+words[2]), Type: dataType})
		case words[0] == "out":
			for _, name := range words[1:] {
				g.Outputs = append(g.Outputs, onnx.Port{Name: name})
			}
		case words[0] == "ints":
			list := numbers[int64](t, words[2])
			g.Tensors[words[1]] = &onnx.Tensor{Shape: []int{len(list)}, Ints: list}
		case words[1] == "=":
			g.Nodes = append(g.Nodes, node(t, words[0], words[2], words[3:]))
		default:
			g.Tensors[words[0]] = floats(t, numbers[int](t, words[1]), words[2:])
		}
	}
	return g
}

// Weight is the k-th value of a tensor that is given none.
func Weight(k int) float32 { return float32((k*k+3*k)%17-8) / 16 }

func floats(t testing.TB, shape []int, given []string) *onnx.Tensor {
	count, value := 1, Weight
	for _, side := range shape {
		count *= side
	}
	if len(given) > 0 {
		values := numbers[float32](t, given[0])
		value = func(k int) float32 { return values[k%len(values)] }
	}
	tensor := &onnx.Tensor{Shape: shape}
	for k := range count {
		tensor.Floats = append(tensor.Floats, value(k))
	}
	return tensor
}

func node(t testing.TB, output, op string, arguments []string) *onnx.Node {
	n := &onnx.Node{Op: op, Name: output, Outputs: []string{output}, Attributes: map[string]onnx.Attribute{}}
	for _, argument := range arguments {
		if name, list, isAttribute := strings.Cut(argument, "="); isAttribute {
			n.Attributes[name] = onnx.Attribute{Ints: numbers[int64](t, list), IsList: name == "axes" || strings.Contains(list, ",")}
		} else {
			n.Inputs = append(n.Inputs, name)
		}
	}
	return n
}

func numbers[T int | int64 | float32](t testing.TB, list string) (values []T) {
	for word := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseFloat(word, 64)
		if err != nil {
			t.Fatal(err)
		}
		values = append(values, T(value))
	}
	return values
}

// File writes a Graph to a temporary file, and returns its path.
func File(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "M.onnx")
	content, err := Graph(t, text).Encode()
	if err = errors.Join(err, os.WriteFile(path, content, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}
