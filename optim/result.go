package optim

import (
	"math"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/internal/signature"
	"github.com/acvi-project/acvi/nn"
)

// Feasible returns new values, one for each parameter, that meet the constraints: the projection of the weights, or
// of their moving average. Use these as the result of training, since the weights of the ACVI methods are feasible
// only in the limit. It does not disturb training; gorgonia.Let puts the values into an ordinary graph.
func (s *Solver) Feasible() ([]gorgonia.Value, error) {
	result, err := s.delivered()
	if err != nil {
		return nil, err
	}
	return s.parameters.values(result.buffer)
}

// spare returns a vector for a result. A solver that is never asked for one does not allocate it.
func (s *Solver) spare() Vector {
	if s.result.owner == nil {
		s.result = s.player.Scratch()
	}
	return s.result
}

func (s *Solver) delivered() (Vector, error) {
	if err := s.ready(); err != nil {
		return Vector{}, err
	}
	return s.spare(), Explain(s.player.deliver(s.spare().buffer))
}

// Deliver is Feasible for an nn.Model, without leaving the device. It writes the weights, and the running statistics, to
// a model of the same network: to another one while training goes on, or to the solver's own when it is over.
// If the weights moved far, an nn.Fitter makes the statistics fit them.
func (s *Solver) Deliver(to *nn.Model) error {
	own, err := s.network()
	if err != nil {
		return err
	}
	all := func(m *nn.Model) []string { return signature.Of(slices.Concat(m.Tensors(), m.Statistics())) }
	if err := signature.Compare(all(own.model), all(to)); err != nil {
		return fault.Input("the model to deliver to is not the solver's network: %w", err)
	}
	if err := to.MoveTo(own.device); err != nil {
		return err
	}
	_, running, _ := own.model.Buffers() // both are on the device by now
	weights, statistics, _ := to.Buffers()
	if statistics != nil {
		own.device.Combine(statistics, 1, running, 0, nil, 0, nil)
	}
	return Explain(s.player.deliver(weights))
}

func (s *Solver) network() (*network, error) {
	if err := s.ready(); err != nil {
		return nil, err
	}
	if n, is := s.parameters.(*network); is {
		return n, nil
	}
	return nil, fault.Input("the solver's model is an ordinary gorgonia graph, not an nn.Model; use Feasible and State")
}

// Report says how weights stand to their constraints.
type Report struct {
	// Violation is the largest distance from a constraint that they break.
	Violation float64
	// Active counts the inequalities that they break or lie on.
	Active int
	// Residual is ‖x − y‖ for the iterate of the ACVI methods, and else 0.
	Residual float64
}

// Measure reports on the iterate x, which the ACVI methods let be infeasible. It costs a pass over the constraints.
func (s *Solver) Measure() (Report, error) {
	if err := s.ready(); err != nil {
		return Report{}, err
	}
	p, square := s.player, 0.0
	if i := slices.IndexFunc(p.kept, func(v keptVector) bool { return v.name == "y" }); i >= 0 {
		var err error
		if square, err = s.squaredDistance(p.x.buffer, p.kept[i].buffer); err != nil {
			return Report{}, Explain(err)
		}
	}
	return s.measure(p.x, math.Sqrt(square))
}

// squaredDistance works a piece at a time, so that most of the spare vector is never touched.
func (s *Solver) squaredDistance(x, y engine.Buffer) (total float64, err error) {
	const piece = 1 << 19
	p := s.player
	for lo := 0; lo < x.Len() && err == nil; lo += piece {
		hi, square := min(lo+piece, x.Len()), 0.0
		difference := Vector{buffer: s.spare().buffer.Slice(0, hi-lo), owner: p}
		p.device.Combine(difference.buffer, 1, x.Slice(lo, hi), -1, y.Slice(lo, hi), 0, nil)
		square, err = p.Dot(difference, difference)
		total += square
	}
	return total, err
}

// MeasureFeasible reports on the weights that Feasible and Deliver give.
func (s *Solver) MeasureFeasible() (Report, error) {
	result, err := s.delivered()
	if err != nil {
		return Report{}, err
	}
	return s.measure(result, 0)
}

func (s *Solver) measure(v Vector, residual float64) (Report, error) {
	r, err := s.player.set.Measure(v.buffer)
	if err == nil && !allFinite([]float64{r.Violation, residual}) {
		err = ErrNotFinite
	}
	if err != nil {
		return Report{}, Explain(err)
	}
	return Report{r.Violation, r.Active, residual}, nil
}

// Rows is linear constraints, stacked: A and b of Aθ ≤ b or of Aθ = b. A may be large, so it is read a row at a time.
type Rows struct {
	Bound []float64 // one number a row
	Signs bool      // every entry of A is −1, 0 or 1

	matrix        *feasible.Matrix
	rows, columns int
}

// Rows returns the solver's linear constraints. The random inequalities come first.
func (s *Solver) Rows() (inequalities, equalities Rows, err error) {
	if err := s.ready(); err != nil {
		return Rows{}, Rows{}, err
	}
	rowsOf := func(m *feasible.Matrix) Rows { return Rows{m.Bound, m.Signs, m, len(m.Bound), s.player.x.buffer.Len()} }
	return rowsOf(s.player.set.Inequalities()), rowsOf(s.player.set.Equalities()), nil
}

// Row writes row i of A to dst. Columns follow the parameters in order, each row by row in PyTorch's shape.
func (r Rows) Row(i int, dst []float32) error {
	if i < 0 || i >= r.rows || len(dst) != r.columns {
		return fault.Input("the matrix is %d×%d, so it has no row %d of %d numbers", r.rows, r.columns, i, len(dst))
	}
	return r.matrix.Row(i, dst)
}
