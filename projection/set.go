// Package projection describes constraint sets for the solvers of package optim, and projects float64 vectors on
// boxes, simplices and balls.
package projection

// Set is the intersection of constraints on one model's parameters θ. The zero value constrains nothing.
//
// Each constraint covers all parameters, or those in its Layers, but none in its Exclude. A layer is the name of a
// parameter, such as "3.weight", or the part of names before a dot, such as "3".
//
// Sparse and Spectral constraints can share a layer with boxes that contain zero, and with nothing else.
type Set struct {
	Random       []Random `json:"random,omitempty" yaml:"random,omitempty"`
	Inequalities []Linear `json:"inequalities,omitempty" yaml:"inequalities,omitempty"` // Aθ ≤ B
	Equalities   []Linear `json:"equalities,omitempty" yaml:"equalities,omitempty"`     // Aθ = B
	Boxes        []Box    `json:"boxes,omitempty" yaml:"boxes,omitempty"`
	L1           []Ball   `json:"l1,omitempty" yaml:"l1,omitempty"`
	L2           []Ball   `json:"l2,omitempty" yaml:"l2,omitempty"`

	Sparse   []Sparse   `json:"sparse,omitempty" yaml:"sparse,omitempty"`
	Spectral []Spectral `json:"spectral,omitempty" yaml:"spectral,omitempty"`

	// A projection finds the nearest feasible point, with one exception: Random rows without Inequalities, boxes or
	// balls are left to the greedy algorithm, which finds some feasible point. Exact asks for the nearest there too.
	Exact bool `json:"exact,omitempty" yaml:"exact,omitempty"`
	// Greedy extends that exception to Inequalities. A method may then settle at a point that is not the solution.
	Greedy bool `json:"greedy,omitempty" yaml:"greedy,omitempty"`
}

// Random is Rows inequalities aᵀθ ≤ b, with independent entries ±1 in a, and b uniform in [3, 10].
type Random struct {
	Rows    int      `json:"rows" yaml:"rows"`
	Seed    uint64   `json:"seed,omitempty" yaml:"seed,omitempty"` // picks other rows
	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}

// Linear is a matrix A and a right-hand side B, given in place or as two tensors of a safetensors file.
// Columns follow the parameters in the order of Layers, or else of the model, each parameter in row-major order.
type Linear struct {
	// A row of one number has that number in every column: {{1}} is the sum of the parameters.
	A [][]float64 `json:"a,omitempty" yaml:"a,omitempty"`
	B []float64   `json:"b,omitempty" yaml:"b,omitempty"`

	File    string `json:"file,omitempty" yaml:"file,omitempty"`
	TensorA string `json:"tensor_a,omitempty" yaml:"tensor_a,omitempty"` // "" means "A"
	TensorB string `json:"tensor_b,omitempty" yaml:"tensor_b,omitempty"` // "" means "b"

	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}

// Box is Lower ≤ θ[i] ≤ Upper for every i. Nil means no bound on that side.
type Box struct {
	Lower   *float64 `json:"lower,omitempty" yaml:"lower,omitempty"`
	Upper   *float64 `json:"upper,omitempty" yaml:"upper,omitempty"`
	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}

// Ball is ‖θ‖ ≤ Radius, with one norm over all its layers together.
type Ball struct {
	Radius  float64  `json:"radius" yaml:"radius"`
	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}

// Sparse limits the number of weights that are not zero. Give one of Density, Count and Pattern.
//
// It covers the matrices and kernels that the network multiplies by: all of them, or those in Layers. A bias or another
// parameter is covered only if Layers has its whole name. The layers of an nn.Model share a Density or a Count so that
// none is cut off. The set is not convex, so the convergence guarantees of ACVI do not hold on it.
type Sparse struct {
	// Density is the share of the weights that may be non-zero, over all the layers together. The count rounds down.
	Density float64 `json:"density,omitempty" yaml:"density,omitempty"`
	// Count is the number of weights that may be non-zero, over all the layers together.
	Count int `json:"count,omitempty" yaml:"count,omitempty"`
	// Pattern is "N:M", such as "2:4": of every M neighbouring input channels, N may have a non-zero weight.
	// If M does not divide the number of channels, the last group is shorter, and may have N too.
	Pattern string   `json:"pattern,omitempty" yaml:"pattern,omitempty"`
	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}

// Spectral is σ ≤ Radius for each weight matrix and kernel alone: all of them, or those in Layers. σ is the largest
// singular value of the matrix with a row for each output channel.
type Spectral struct {
	Radius  float64  `json:"radius" yaml:"radius"`
	Layers  []string `json:"layers,omitempty" yaml:"layers,omitempty"`
	Exclude []string `json:"exclude,omitempty" yaml:"exclude,omitempty"`
}
