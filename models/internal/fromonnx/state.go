package fromonnx

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
)

// role is what a stored tensor was in the module.
type role int

const (
	constant role = iota
	parameter
	buffer
)

// exportAdvice gives the calls that keep a module whole.
const exportAdvice = `export it with
    torch.onnx.export(module.train(), (example,), "M.onnx", optimize=False)
or, for the older exporter, with
    torch.onnx.export(module, (example,), "M.onnx", dynamo=False, training=torch.onnx.TrainingMode.TRAINING, do_constant_folding=False)`

// recoverState finds the module's state_dict among the stored tensors, as far as the exporter has left it.
func (m *Module) recoverState() {
	m.tied = map[string]string{}
	m.separateEquals()
	m.restoreNames()
	m.findSpectralNorms()
	check(m.Prune())
	m.assignRoles()
	m.starts = map[string][]float32{}
	for _, name := range slices.Sorted(maps.Keys(m.roles)) {
		t := m.Tensors[name]
		if slices.ContainsFunc(t.Floats, func(v float32) bool { return m.roles[name] == parameter && !(math.Abs(float64(v)) <= math.MaxFloat32) }) {
			graph.Refuse("its parameter %q has values that are not finite", name)
		}
		m.starts[name] = t.Floats
	}
	m.keepIndices()
	m.findMissing()
}

// keepIndices finds buffers of whole numbers, such as Swin's positions, that a float32 holds exactly.
func (m *Module) keepIndices() {
	for _, name := range slices.Sorted(maps.Keys(m.Tensors)) {
		ints := m.Tensors[name].Ints
		isBuffer := slices.Contains(m.State, onnx.Entry{Name: name, IsBuffer: true}) || m.State == nil && isNested(name)
		if !isBuffer || len(ints) == 0 || slices.Max(ints) > 1<<24 || slices.Min(ints) < -1<<24 ||
			m.Edition == edition.First || strings.HasSuffix(name, "num_batches_tracked") {
			continue
		}
		for _, v := range ints {
			m.starts[name] = append(m.starts[name], float32(v))
		}
		m.indices = append(m.indices, name)
	}
}

// isNested tells the key of a submodule's tensor, as in features.1.attn.index.
var isNested = regexp.MustCompile(`^[\w.]+\.[a-zA-Z_]\w*$`).MatchString

// isInvented tells the names that the older exporter makes up from the keys of a state_dict.
var isInvented = regexp.MustCompile(`^(onnx::|/|_v_\d|\d+$)`).MatchString

// isMerged decides why two names have one tensor. Exporters store equal tensors once, and those that are equal by chance
// are all zeros or all ones. Any others are tied weights, which must stay so.
func (m *Module) isMerged(name, storedAs string) bool {
	values := m.Tensors[storedAs].Floats
	if !slices.ContainsFunc(values, func(v float32) bool { return v != values[0] }) {
		return true
	}
	m.tied[name] = storedAs
	return false
}

// separateEquals undoes the older exporter's merging, which leaves an Identity for each further name.
func (m *Module) separateEquals() {
	m.Nodes = slices.DeleteFunc(m.Nodes, func(n *onnx.Node) bool {
		t, name := m.Tensors[n.Input(0)], n.Outputs[0]
		if m.State != nil || n.Op != "Identity" || t == nil || name == "" || isInvented(name) || !m.isMerged(name, n.Inputs[0]) {
			return false
		}
		m.Tensors[name] = t
		return true
	})
}

// slots names the tensors of a module that an operator reads, by the number of the input.
var slots = map[string][]string{
	"Conv": {1: "weight", "bias"}, "ConvTranspose": {1: "weight", "bias"}, "Gemm": {1: "weight", "bias"}, "MatMul": {1: "weight"},
	"LayerNormalization": {1: "weight", "bias"}, "InstanceNormalization": {1: "weight", "bias"},
	"BatchNormalization": {1: "weight", "bias", "running_mean", "running_var"},
}

// restoreNames gives back the names of tensors that an optimiser has merged with equal ones, or has transposed.
func (m *Module) restoreNames() {
	recorded, stored := map[string]bool{}, maps.Clone(m.Tensors)
	for _, entry := range m.State {
		recorded[entry.Name] = true
	}
	for _, n := range m.Nodes {
		if n.Module == "" || n.Op != "BatchNormalization" && recorded[n.Module+".running_mean"] {
			continue // a batch norm that was folded into its neighbour
		}
		for i, slot := range slots[n.Op] {
			name, now := n.Module+"."+slot, n.Input(i)
			switch t := stored[now]; {
			case t == nil || stored[name] != nil || m.sources[name] != nil:
			case n.Op != "MatMul":
				if recorded[name] && recorded[now] && m.isMerged(name, now) {
					m.Tensors[name], n.Inputs[i] = t, name
				}
			case len(t.Shape) == 2 && (recorded[name] && !recorded[now] || strings.HasPrefix(now, "onnx::MatMul_")):
				m.Tensors[name], n.Inputs[i] = transposed(t), name+" transposed for "+n.Outputs[0]
				m.Nodes = append(m.Nodes, &onnx.Node{Op: "Transpose", Name: n.Name, Inputs: []string{name}, Outputs: []string{n.Inputs[i]}})
			}
		}
	}
}

func transposed(t *onnx.Tensor) *onnx.Tensor {
	rows, columns := t.Shape[0], t.Shape[1]
	if len(t.Floats) == 0 {
		return t
	}
	result := &onnx.Tensor{Shape: []int{columns, rows}, Floats: make([]float32, len(t.Floats))}
	for k, v := range t.Floats {
		result.Floats[k%columns*rows+k/columns] = v
	}
	return result
}

func soundsLikeParameter(name string) bool {
	return strings.Contains(name, "weight") || strings.Contains(name, "bias")
}

// soundsLikeBuffer tells the usual names of buffers, for a file that does not list them.
var soundsLikeBuffer = regexp.MustCompile(`(^|[._])(mean|std|var|mask|u|v)$`).MatchString

func (m *Module) assignRoles() {
	m.roles = map[string]role{}
	entries := m.State
	if entries == nil {
		entries = m.guessState()
	}
	for _, entry := range entries {
		switch t := m.Tensors[entry.Name]; {
		case t == nil || len(t.Floats) == 0:
		case entry.IsBuffer:
			m.roles[entry.Name] = buffer
		default:
			m.roles[entry.Name] = parameter
		}
	}
}

// guessState lists the tensors of floats that the nodes read.
func (m *Module) guessState() (entries []onnx.Entry) {
	guessed := map[bool][]string{} // by whether they count as buffers
	seen, normalises := map[string]bool{}, m.inputNormalisers()
	for _, n := range m.Nodes {
		for i, name := range n.Inputs {
			t := m.Tensors[name]
			isSetting := i > 0 && slices.Contains([]string{"Resize", "Pad", "Clip", "Dropout", "Pow"}, n.Op) && !strings.Contains(name, ".")
			if t == nil || len(t.Floats) == 0 || seen[name] || isSetting {
				continue
			}
			seen[name] = true
			isBuffer := soundsLikeBuffer(name) || n.Op == "BatchNormalization" && i > 2 || normalises[name]
			entries = append(entries, onnx.Entry{Name: name, IsBuffer: isBuffer})
			if !soundsLikeBuffer(name) && !isInvented(name) && !soundsLikeParameter(name) && isBuffer == normalises[name] {
				guessed[isBuffer] = append(guessed[isBuffer], name)
			}
		}
	}
	var guesses []string
	if names := guessed[false]; names != nil {
		guesses = append(guesses, "these count as parameters: "+some(names))
	}
	if names := guessed[true]; names != nil {
		guesses = append(guesses, "these normalise the input, and stay as they are: "+some(names))
	}
	if guesses != nil {
		m.Notes = append(m.Notes, "the file does not tell parameters from buffers; "+strings.Join(guesses, "; "))
	}
	return entries
}

// inputNormalisers finds the tensors that do nothing but shift or scale the input, before any layer. A table that is
// added is none: it tells positions, and is learned.
func (m *Module) inputNormalisers() map[string]bool {
	if m.Edition == edition.First {
		return nil
	}
	fromData := m.downstream(func(name string) bool { return name == m.data.Name })
	isPixels := map[string]bool{m.data.Name: true}
	learned := map[string]bool{} // the values that are used in any other way
	for _, n := range m.Nodes {
		isArithmetic := slices.Contains([]string{"Add", "Sub", "Mul", "Div"}, n.Op)
		isMove := keepsValues(n) || slices.Contains([]string{"Cast", "Transpose", "Slice", "Gather", "Split", "Concat", "Tile", "Expand", "Resize", "Pad", "Clip"}, n.Op)
		readsPixels := slices.ContainsFunc(n.Inputs, func(name string) bool { return isPixels[name] })
		readsOthers := slices.ContainsFunc(n.Inputs, func(name string) bool {
			t := m.Tensors[name]
			return fromData(name) && !isPixels[name] || t != nil && (soundsLikeParameter(name) || n.Op == "Add" && !isVector(t))
		})
		for _, name := range n.Outputs {
			isPixels[name] = name != "" && (isArithmetic || isMove) && readsPixels && !readsOthers
		}
	}
	for _, output := range m.Outputs {
		learned[output.Name] = true
	}
	for _, n := range slices.Backward(m.Nodes) {
		output := n.Outputs[0]
		isOtherUse := !isPixels[output] && (fromData(output) || n.Op == "MatMul" || n.Op == "Gemm" ||
			slices.ContainsFunc(n.Outputs, func(name string) bool { return learned[name] }))
		for _, name := range n.Inputs {
			learned[name] = learned[name] || isOtherUse
		}
	}
	normalises := map[string]bool{}
	hasLayer := slices.ContainsFunc(m.Outputs, func(p onnx.Port) bool { return !isPixels[p.Name] })
	for name := range m.Tensors {
		normalises[name] = hasLayer && !learned[name] && !soundsLikeParameter(name)
	}
	return normalises
}

// moduleOf returns the module that holds an entry of a state_dict, which is "" for the outermost.
func moduleOf(name string) string { return name[:max(strings.LastIndex(name, "."), 0)] }

// findTies explains parameters that the file lacks by those of other modules that their module reads, one for each.
func (m *Module) findTies() {
	borrowed := map[string][]string{} // by the module that reads them
	for _, n := range m.Nodes {
		for _, name := range n.Inputs {
			if m.roles[name] == parameter && moduleOf(name) != n.Module && !slices.Contains(borrowed[n.Module], name) {
				borrowed[n.Module] = append(borrowed[n.Module], name)
			}
		}
	}
	for name, storedAs := range m.tied {
		borrowed[moduleOf(name)] = slices.DeleteFunc(borrowed[moduleOf(name)], func(other string) bool { return other == storedAs })
	}
	for _, entry := range m.State {
		module := moduleOf(entry.Name)
		isMissing := !entry.IsBuffer && m.roles[entry.Name] == constant && m.tied[entry.Name] == ""
		if others := borrowed[module]; isMissing && len(others) > 0 && !m.isMerged(entry.Name, others[0]) {
			borrowed[module] = others[1:]
		}
	}
}

// findMissing looks for what the exporter's optimiser has taken out of the state_dict.
func (m *Module) findMissing() {
	used, isOptimised := map[string]bool{}, false
	var folded, lost, unused []string
	for _, n := range m.Nodes {
		used[n.Module] = true
		for i, name := range n.Inputs {
			isOptimised = isOptimised || m.Tensors[name] != nil && strings.HasPrefix(name, "val_")
			if m.roles[name] == constant || m.State != nil || !isInvented(name) {
				continue
			}
			if i == 1 && strings.HasPrefix(name, "onnx::Conv") {
				folded = append(folded, "after "+describe(n))
			}
			lost = append(lost, name)
		}
	}
	if !isOptimised {
		m.findTies()
	}
	for _, entry := range m.State {
		switch module := moduleOf(entry.Name); {
		case m.starts[entry.Name] != nil || m.tied[entry.Name] != "" || strings.HasSuffix(entry.Name, "num_batches_tracked"):
		case used[module] && strings.HasSuffix(entry.Name, ".running_mean"):
			folded = append(folded, module)
		case !entry.IsBuffer && (isOptimised || module != "" && used[module]):
			lost = append(lost, entry.Name)
		default:
			unused = append(unused, entry.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.tied)) {
		unused = append(unused, fmt.Sprintf("%s (tied to %s)", name, m.tied[name]))
	}
	switch {
	case folded != nil:
		m.Untrainable = fault.Input("the exporter has folded batch norm away (%s), so training would not be that of your module; %s", some(folded), exportAdvice)
	case lost != nil:
		m.Untrainable = fault.Input("the exporter has folded parameters away or renamed them (%s); %s", some(lost), exportAdvice)
	case unused != nil:
		m.Notes = append(m.Notes, "the file lacks "+some(unused)+"; so will exports, which then need load_state_dict(strict=False)")
	}
}

// some lists the first few names.
func some(names []string) string {
	const few = 4
	if len(names) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
	}
	return strings.Join(names, ", ")
}
