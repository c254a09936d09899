// Package training is the one trainer behind every task. A task states a Problem: its players, the data that they read,
// their losses and its metrics. A Trainer then makes the steps, under any method, on any device, and delivers weights
// that meet the constraints. Package run adds a folder with logs, checkpoints and a report.
//
// All randomness is keyed by the seed and the step, so a restored State continues bit for bit, and neither delivering
// nor measuring disturbs training.
package training

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

// Problem is all that a Trainer needs to know of a task. It serves one trainer.
type Problem struct {
	// Task names the kind of problem in a run folder, such as "autoencoder".
	Task string
	// Settings start from Defaults.
	Settings Settings
	// Players take their turns in this order. The last is the network that is scored and shipped.
	Players []Player
	// Data has the examples to train on.
	Data data.Source
	// Losses builds the graph of one batch, and returns the scalar that each player lowers.
	Losses func(b *Batch) []*nn.Node

	// The rest may be left out.

	// Schedule scales the rates in a step, counted from 1, in place of the Settings' ramp and decay.
	Schedule func(step int) float64
	// FreshNoise draws the noise anew for each player's turn. Without it, a step's turns all see the first one's.
	FreshNoise bool

	// Metrics lists the values of a Score. The first chooses the best checkpoint.
	Metrics []Metric
	// HeldOut has examples that only scores read. A run refuses to go on with others.
	HeldOut data.Source
	// Score rates the delivered weights. At the end of a run it is final, and may take longer to say more.
	Score func(t *Trainer, final bool) (Score, error)
	// Prepare does slow work before the first Score, and names what scores. Without it, HeldOut names that, and a run
	// is scored at its end even if scores are turned off.
	Prepare func(ctx context.Context, t *Trainer) (Evaluator, error)
	// Unscorable says why Prepare will fail, if that is known already. Training goes on without scores.
	Unscorable error
	// Picture returns a PNG that shows how far training has come.
	Picture func(t *Trainer) ([]byte, error)

	// Recipe is a JSON object of the task's own settings. A run stores it with the Settings, and refuses to go on under others.
	Recipe json.RawMessage
	// Constants are stored in each State, for those who deliver from it without the data. Each name has a space,
	// which keeps it apart from a solver's vectors.
	Constants map[string][]float32
	// Metadata goes into every export.
	Metadata map[string]string
	// Warnings are what a user should know before training.
	Warnings []string
}

// Player is a network in training, with its constraints.
type Player struct {
	// Name keys the player's random streams, and its tensors in a file of constraints. Where there are several players,
	// it also begins the names of their tensors, as in "G.x".
	Name string
	// Network is the architecture, and Constraints what its weights must meet, beside those of the Settings.
	Network     *models.Network
	Constraints projection.Set
	// Rate is the learning rate.
	Rate float64
	// Input names the tensor of the data that the delivered network reads, in Apply and to fit its batch-norm statistics.
	// A conditional network also reads "labels". Without an Input, the statistics are fitted to standard normal noise.
	Input string

	// The rest may be left out.

	// Title and Loss are what people call the player and its loss, such as "generator" and "Cross-entropy".
	Title, Loss string
	// Model is an empty model, for another start than PyTorch's default from the seed.
	Model *nn.Model
	// Turns is the number of the player's updates in a step, each on a batch of its own; 0 means 1.
	Turns int
	// Average is about how many of the last steps the delivered weights average over; 0 delivers the last weights.
	Average int

	// CalibrationBatches is the number of batches of 100 that the delivered statistics are fitted to; 0 means 20.
	CalibrationBatches int
	// Calibrate gives a program of the delivered network its k-th batch, if Input will not do. In Load, t is nil.
	Calibrate func(t *Trainer, d *Delivered, p *nn.Program, k int) error
	// Derive adds outputs to the delivered network's program, such as pixels rounded to 8 bits.
	Derive func(output *nn.Node) []*nn.Node
}

// Batch is the graph of one batch, while Problem.Losses builds it.
type Batch struct {
	Graph *gorgonia.ExprGraph
	Size  int

	trainer *Trainer
	inputs  map[string]*nn.Node
	noise   []*nn.Node
	shared  []*nn.Node
}

// Input returns a tensor of the data, with the batch as its first axis.
func (b *Batch) Input(name string) *nn.Node {
	shapes := b.trainer.problem.Data.Shapes()
	shape, found := shapes[name]
	if !found {
		return nn.Fail(b.Graph, fault.Input("the data has no tensor %q; it has %q", name, slices.Sorted(maps.Keys(shapes))))
	}
	if b.inputs[name] == nil {
		b.inputs[name] = nn.Input(b.Graph, name, append([]int{b.Size}, shape...)...)
	}
	return b.inputs[name]
}

// Noise returns standard normal numbers of a shape for each example, which are new in every batch.
func (b *Batch) Noise(shape ...int) *nn.Node {
	noise := nn.Input(b.Graph, fmt.Sprint("noise ", len(b.noise)), append([]int{b.Size}, shape...)...)
	b.noise = append(b.noise, noise)
	return noise
}

// Layers returns those of the i-th player in training, for its network's Forward.
func (b *Batch) Layers(i int) nn.Layers {
	var model *nn.Model // without one, the first layer fails
	if i >= 0 && i < len(b.trainer.players) {
		model = b.trainer.players[i].Model
	}
	return model.Layers(nn.Training)
}

// Share computes a node once for all players, such as a GAN's generated images. The others move before the last player,
// so the node may depend on its weights alone: share it before you use their Layers.
func (b *Batch) Share(n *nn.Node) {
	for _, p := range b.trainer.players[:len(b.trainer.players)-1] {
		if p.Model.Len() > 0 {
			n = nn.Fail(b.Graph, fault.Input("a node is shared after the %s's layers were used; only the last player's may come before", p.Title))
		}
	}
	b.shared = append(b.shared, n)
}

// check refuses a problem that cannot be trained, and fills in the defaults of a copy of its players.
func (p *Problem) check() error {
	if len(p.Players) == 0 {
		return fault.Input("the problem has no players; give it one for each network")
	}
	p.Players = slices.Clone(p.Players)
	var sets []projection.Set
	for i := range p.Players {
		player := &p.Players[i]
		player.Title, player.Turns, player.CalibrationBatches = cmp.Or(player.Title, player.Name), cmp.Or(player.Turns, 1), cmp.Or(player.CalibrationBatches, 20)
		sameName := func(other Player) bool {
			return strings.EqualFold(other.Name, player.Name) || other.Title == player.Title
		}
		switch {
		case player.Name == "" || strings.Contains(player.Name, ".") || slices.ContainsFunc(p.Players[:i], sameName):
			return fault.Input("player %d is named %q; give each a name without a point, and a name and a title of its own", i+1, player.Name)
		case player.Network.Err() != nil:
			return player.blame("network", player.Network.Err())
		case player.Turns < 1 || player.Turns > maxTurns || player.Average < 0:
			return fault.Input("the %s has %d turns and averages %d steps; give 1 to %d turns, and 0 steps or more", player.Title, player.Turns, player.Average, maxTurns)
		case !(player.Rate > 0) || math.IsInf(player.Rate, 0):
			return fault.Input("the %s's rate is %v; give a finite number above 0, such as 0.001", player.Title, player.Rate)
		}
		sets = append(sets, player.Constraints)
	}
	if err := p.Settings.Validate(sets...); err != nil {
		return err
	}
	p.Settings = p.Settings.Resolved(sets...)
	for name := range p.Constants {
		if !strings.Contains(name, " ") {
			return fault.Input("the constant %q could be taken for a solver's vector; give it a name with a space", name)
		}
	}
	if p.Score != nil && len(p.Metrics) == 0 {
		return fault.Input("a problem with a Score needs Metrics, which name its values")
	}
	p.Metrics = slices.Clone(p.Metrics)
	for i, m := range p.Metrics {
		p.Metrics[i].Label = cmp.Or(m.Label, m.Name)
	}
	return runlog.CheckNames(append(p.lossMetrics(), p.Metrics...))
}

const maxTurns = 100

// blame says whose part an error is about.
func (p *Player) blame(part string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the %s's %s: %w", p.Title, part, err)
}

// prefix begins the names of a player's tensors.
func (p *Problem) prefix(player *Player) string {
	if len(p.Players) == 1 {
		return ""
	}
	return player.Name + "."
}

// lossMetrics names the losses: "loss", or among several such as "loss_g".
func (p *Problem) lossMetrics() (losses []Metric) {
	for _, player := range p.Players {
		first, size := utf8.DecodeRuneInString(player.Title)
		label := cmp.Or(player.Loss, string(unicode.ToUpper(first))+player.Title[size:]+" loss")
		losses = append(losses, Metric{Name: "loss_" + strings.ToLower(player.Name), Label: label, Player: player.Title})
	}
	if len(losses) == 1 {
		losses[0].Name = "loss"
	}
	return losses
}
