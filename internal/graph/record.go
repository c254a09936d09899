package graph

import "gorgonia.org/gorgonia"

// Record is where a model's tensors are used, for the packages that read a network rather than run it.
type Record struct {
	Weights, Statistics *Vector
	Graphs              []*gorgonia.ExprGraph // in which the model was declared or differentiated
	Updates             []Update
	Norms               []string // the running mean of each use of a batch norm; a frozen one is just arithmetic on buffers
}

// Update is the next value of a buffer, which lies at an offset of the statistics.
type Update struct {
	Name   string
	Value  *Node
	Offset int
}

// Recorder gives the struct that embeds it a Record, which only this module can reach.
type Recorder struct{ record Record }

func (r *Recorder) recorded() *Record { return &r.record }

// RecordOf returns the Record of an nn.Model.
func RecordOf(model interface{ recorded() *Record }) *Record { return model.recorded() }
