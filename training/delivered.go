package training

import (
	"fmt"
	"maps"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
)

// DeliveredBatch is the batch size of a delivered network.
const DeliveredBatch = 100

// Delivered is a copy of a player's network, apart from training: feasible weights, with batch-norm statistics that are
// fitted to them, in inference mode.
type Delivered struct {
	Network *models.Network
	Model   *nn.Model
	// Program computes Output and Derived, from a batch in Input and, if the network is conditional, in Labels.
	Program               *nn.Program
	Input, Labels, Output *nn.Node
	Derived               []*nn.Node

	player    *Player
	prefix    string
	seed      uint64
	fitter    *nn.Fitter
	current   bool // the weights are the trainer's latest
	certified *Weights
	release   func() error
}

func (p *Problem) newDelivered(player *Player, on device.Device) (d *Delivered, err error) {
	g, net := gorgonia.NewGraph(), player.Network
	d = &Delivered{Network: net, Model: nn.NewModel(0), player: player, prefix: p.prefix(player), seed: p.Settings.Seed}
	shape, hasLabels := net.InputShape(), false
	if player.Input != "" && p.Data != nil {
		shapes, found := p.Data.Shapes(), false
		if shape, found = shapes[player.Input]; !found {
			return nil, fault.Input("the %s's Input is %q, and the data has no such tensor", player.Title, player.Input)
		}
		_, hasLabels = shapes["labels"]
	}
	if net.Classes() > 0 && player.Calibrate == nil && !hasLabels {
		return nil, fault.Input(`the %s is conditional, so it needs an Input and data with "labels", or else its own Calibrate`, player.Title)
	}
	d.Input, d.Labels = nn.Input(g, "input", append([]int{DeliveredBatch}, shape...)...), net.NewLabels(g, "labels", DeliveredBatch)
	if d.fitter, err = d.Model.Fitter(on, d.forward(nn.Fitting), player.CalibrationBatches); err != nil {
		return nil, player.blame("network", err)
	}
	if d.Output = d.forward(nn.Inference); player.Derive != nil {
		d.Derived = player.Derive(d.Output)
	}
	d.Program, err = nn.Compile(on, append([]*nn.Node{d.Output}, d.Derived...)...)
	return d, player.blame("network", err)
}

func (d *Delivered) forward(mode nn.Mode) *nn.Node {
	input := nn.Reshape(d.Input, append([]int{DeliveredBatch}, d.Network.InputShape()...)...)
	return d.Network.ForwardGiven(d.Model.Layers(mode), input, d.Labels)
}

// Deliver projects the weights of the i-th player as they stand, or their average, and fits the statistics to the result.
// Each call returns the same object, which keeps its weights until a later one finds that the trainer has moved.
func (t *Trainer) Deliver(i int) (*Delivered, error) {
	if i < 0 || i >= len(t.players) {
		return nil, fault.Input("there is no player %d among %d", i, len(t.players))
	}
	if err := t.Wait(); err != nil {
		return nil, err
	}
	d := t.players[i].delivered
	if !d.current {
		if err := d.receive(t, t.players[i].solver); err != nil {
			return nil, explain(err)
		}
	}
	return d, nil
}

// receive takes a solver's feasible weights, fits the statistics, and makes sure that the network then gives numbers.
func (d *Delivered) receive(t *Trainer, from *optim.Solver) error {
	load := func(p *nn.Program, k int) error {
		switch {
		case d.player.Calibrate != nil:
			return d.player.Calibrate(t, d, p, k)
		case d.player.Input == "":
			return p.SetNormal(d.Input, nn.NewStream(d.seed, "fit noise"), uint64(k*d.Input.Shape().TotalSize()))
		}
		return d.Feed(p, t.problem.Data, nn.NewStream(d.seed, "fit order"), k)
	}
	d.certified = nil
	if err := from.Deliver(d.Model); err != nil {
		return err
	}
	if err := d.fitter.Fit(load); err != nil {
		return err
	}
	for _, statistic := range d.Model.Statistics() {
		if _, err := d.get(statistic.Name); err != nil {
			return err
		}
	}
	if err := load(d.Program, 0); err != nil {
		return err
	}
	defer d.Program.Rest()
	_, err := d.run(0, DeliveredBatch)
	d.current = err == nil
	return err
}

// get copies a tensor to the host, and makes sure that it is finite.
func (d *Delivered) get(name string) ([]float32, error) {
	values, err := d.Model.Get(name)
	if err == nil && !isFinite(values) {
		err = optim.ErrNotFinite
	}
	return values, explain(err)
}

// run returns the outputs for the first examples of the loaded batch. Finite weights can still give NaN.
func (d *Delivered) run(k, examples int) ([]float32, error) {
	outputs := make([]float32, d.Output.Shape().TotalSize())
	d.Program.Run(k)
	err := d.Program.Read(outputs, d.Output)
	if outputs = outputs[:examples*(len(outputs)/DeliveredBatch)]; err == nil && !isFinite(outputs) {
		err = fmt.Errorf("%w: the delivered network's outputs are not finite, though its weights are; "+
			"look in it for a division by weights that the constraints have made zero, or lower the rate", ErrDiverged)
	}
	return outputs, explain(err)
}

// Feed gives a program of the network the k-th batch of a source, as data.Source.Feed does: the player's Input, and
// "labels" if the program reads any.
func (d *Delivered) Feed(p *nn.Program, from data.Source, order nn.Stream, k int) error {
	if from == nil {
		return fault.Input("there is no data for the %s", d.player.Title)
	}
	return from.Feed(p, readBy(p, map[string]*nn.Node{d.player.Input: d.Input, "labels": d.Labels}), order, k)
}

// Apply runs the network on each example of a source in order, and gives visit its number and its output, row by row.
func (d *Delivered) Apply(source data.Source, visit func(example int, output []float32)) error {
	if source == nil || source.Len() == 0 || visit == nil {
		return fault.Input("Apply needs a source with examples, and a function to visit their outputs")
	}
	defer d.Program.Rest()
	for first, all := 0, source.Len(); first < all; first += DeliveredBatch {
		if err := d.Feed(d.Program, source, data.InOrder, first/DeliveredBatch); err != nil {
			return err
		}
		count := min(DeliveredBatch, all-first)
		outputs, err := d.run(0, count)
		if err != nil {
			return err
		}
		for i, size := 0, len(outputs)/count; i < count; i++ {
			visit(first+i, outputs[i*size:][:size:size])
		}
	}
	return nil
}

// Load delivers the last player of a saved state, as its trainer would, without setting up training. That player must
// have no Input; the problem then needs neither Data nor Losses. A nil device is the CPU. Close the result after use.
func Load(p Problem, s State, on device.Device) (*Delivered, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	player := &p.Players[len(p.Players)-1]
	if player.Input != "" {
		return nil, fault.Input("the %s's statistics are fitted to the data, so restore a Trainer and deliver from that", player.Title)
	}
	on, release := orCPU(on)
	d, err := p.load(player, s, on)
	if err != nil {
		_ = release() // the first error says more
		return nil, explain(err)
	}
	d.release = release
	return d, nil
}

func (p *Problem) load(player *Player, s State, on device.Device) (*Delivered, error) {
	d, err := p.newDelivered(player, on)
	if err != nil {
		return nil, err
	}
	d.forward(nn.Training) // declares the buffers that training updates
	// Plain projected descent keeps no vectors of its own, so this solver only projects.
	projector, err := p.newSolver(player, d.Model, optim.GDA{}, optim.Settings{Plain: true})
	if err != nil {
		return nil, err
	}
	saved := p.snapshot(s, player, optim.GDA{})
	weights := saved.Vectors["x"]
	if player.Average > 0 {
		weights = saved.Vectors["average"]
	}
	// Buffers that a state lacks are recovered from the weights that were trained, which it need not have either.
	maps.DeleteFunc(saved.Vectors, func(name string, _ []float32) bool { return name != "x" && !strings.HasPrefix(name, "buffer/") })
	if saved.Vectors["x"] == nil {
		saved.Vectors["x"] = weights
	}
	if err = projector.Resume(d.Model, saved); err == nil {
		err = d.Model.SetWeights(weights)
	}
	if err != nil {
		return nil, player.blame("saved state", err)
	}
	return d, d.receive(nil, projector)
}

// Close releases the CPU back end, if Load made one.
func (d *Delivered) Close() error {
	if d.release == nil {
		return nil
	}
	return d.release()
}
