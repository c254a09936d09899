package fromonnx

import (
	"slices"

	"github.com/acvi-project/acvi/internal/format/onnx"
)

// suspect notes the signs of what a module did in training, and its file does not do.
func (p *pass) suspect() {
	fromData := p.downstream(func(name string) bool { return name == p.data.Name })
	if names := slices.Concat(p.iteratedVectors(fromData), p.runningMeans(fromData)); names != nil {
		slices.Sort(names)
		p.Notes = append(p.Notes, "the module seems to update "+some(slices.Compact(names))+" by hand in each pass, which a file cannot "+
			"say, so that update is not made here; those of nn.BatchNorm and torch.nn.utils.spectral_norm are")
	}
	if n := p.cancellingSum(); n != nil {
		p.Notes = append(p.Notes, describe(n)+" adds and subtracts one value, as a straight-through x + (f(x) − x).detach() does, "+
			"but the file marks no detach, so the gradient is that of f; use .detach() and the default exporter")
	}
}

// storedUnder returns the tensor of the state that a value only rearranges, or "".
func (m *Module) storedUnder(name string) string {
	name = m.behind(name, func(n *onnx.Node) bool { return keepsValues(n) || n.Op == "Transpose" || n.Op == onnx.Detach })
	if m.roles[name] == constant {
		return ""
	}
	return name
}

// mayBeBuffer reports whether a tensor is a buffer, or counts as a parameter only for want of a sign.
func (m *Module) mayBeBuffer(name string) bool {
	return m.roles[name] == buffer || m.roles[name] == parameter && m.State == nil && !soundsLikeParameter(name)
}

// iteratedVectors finds the u of a power iteration: apart from the data, it is multiplied by one weight twice, as in W·Wᵀ·u.
// The older exporter writes W.data as a constant, which may so stand for any weight.
func (m *Module) iteratedVectors(fromData func(name string) bool) (names []string) {
	type product struct{ vector, weight string }
	comesFrom := map[string]product{}
	for _, n := range m.Nodes {
		if fromData(n.Outputs[0]) {
			continue
		}
		for i, name := range n.Inputs {
			earlier, isKnown := comesFrom[name]
			if isKnown {
				comesFrom[n.Outputs[0]] = earlier
			}
			if i > 1 || n.Op != "MatMul" && n.Op != "Gemm" {
				continue
			}
			vector, weight := m.storedUnder(name), m.storedUnder(n.Input(1-i))
			source := m.origin(n.Input(1 - i))
			switch isWeight := m.roles[weight] == parameter; {
			case isWeight && isKnown && (earlier.weight == weight || earlier.weight == ""):
				names = append(names, earlier.vector)
			case (isWeight || source != nil && source.Op == "Constant") && m.mayBeBuffer(vector) && isVector(m.Tensors[vector]):
				comesFrom[n.Outputs[0]] = product{vector, weight}
			}
		}
	}
	return names
}

// isVector reports whether at most one axis is longer than 1.
func isVector(t *onnx.Tensor) bool {
	return len(t.Floats) == 1 || slices.Contains(t.Shape, len(t.Floats))
}

// runningMeans finds the b of α·b + s, where s is a statistic of the whole batch.
func (p *pass) runningMeans(fromData func(name string) bool) (names []string) {
	for _, n := range p.Nodes {
		if n.Op != "Add" || len(n.Inputs) != 2 {
			continue
		}
		for i, statistic := range n.Inputs {
			if !fromData(statistic) || p.named(statistic).batchAxis != none {
				continue
			}
			factors := []string{n.Inputs[1-i]}
			if decay := p.origin(factors[0]); decay != nil && decay.Op == "Mul" {
				factors = decay.Inputs
			}
			for _, factor := range factors {
				if name := p.storedUnder(factor); p.mayBeBuffer(name) {
					names = append(names, name)
				}
			}
		}
	}
	return names
}

// cancellingSum finds a sum of three terms, of which two are x and −x. That has a use only with a detach.
func (m *Module) cancellingSum() *onnx.Node {
	isTrained := m.downstream(func(name string) bool { return name == m.data.Name || m.roles[name] == parameter })
	plain := func(name string) string { return m.behind(name, func(n *onnx.Node) bool { return n.Op == "Identity" }) }
	isSum := func(n *onnx.Node) bool { return n != nil && (n.Op == "Add" || n.Op == "Sub") && len(n.Inputs) == 2 }
	isNegated := func(n *onnx.Node, i int) bool { return n.Op == "Sub" && i == 1 }
	for _, n := range m.Nodes {
		for i, name := range n.Inputs {
			inner := m.sources[plain(name)]
			if !isSum(n) || !isSum(inner) || !isTrained(n.Inputs[1-i]) {
				continue
			}
			for k, term := range inner.Inputs {
				if plain(term) == plain(n.Inputs[1-i]) && (isNegated(n, i) != isNegated(inner, k)) != isNegated(n, 1-i) {
					return n
				}
			}
		}
	}
	return nil
}
