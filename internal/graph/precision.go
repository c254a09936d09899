package graph

import (
	"math"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
)

// rounding is c in the machine's precision.
func (r *running) rounding(c engine.Conv) engine.Conv {
	c.Precision = r.precision
	return c
}

// Convolutions lists the shape of each product of all stages.
func Convolutions(m *Machine) (shapes []engine.Conv) {
	for _, s := range m.stages {
		for _, n := range s.nodes {
			if c := opOf(n).conv; c != nil {
				shapes = append(shapes, *c)
			}
		}
	}
	return shapes
}

// SetPrecision sets the precision of every convolution of a compiled machine.
func SetPrecision(m *Machine, p engine.Precision) {
	m.on.precision = p
	for _, c := range Convolutions(m) {
		m.on.Reserve(m.on.rounding(c))
	}
	for _, s := range m.stages {
		for _, n := range s.nodes {
			if adapt := opOf(n).adapt; adapt != nil {
				adapt(p)
			}
		}
	}
}

// Then is All, followed by a call of run. adapt hears of each SetPrecision.
func Then(g *gorgonia.ExprGraph, name string, run func(), adapt func(engine.Precision), nodes ...*Node) *Node {
	return add(g, op{
		name: name, isEmpty: true, noGradient: math.MaxUint64, adapt: adapt,
		run: call(func(*running, engine.Buffer, []engine.Buffer) { run() }),
	}, nodes...)
}
