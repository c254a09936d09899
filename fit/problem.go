package fit

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/internal/scoring"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// playerName names the network in files of constraints, and keys its random streams.
const playerName = "model"

// Options adjusts a Problem, beyond what its Config can store.
type Options struct {
	// Network takes the place of Config.Model, as in NewFor.
	Network *models.Network
	// Radii are the L2 distances at which the final accuracy is certified; nil is 0.25, 0.5 and 1.
	Radii []float64
	// Note gets lines for the user, such as which images are held out.
	Note func(line string)
}

// Problem states a run on labelled images, for training.New and package run. It trains on the first part of Split, and
// measures accuracy on the second.
func Problem(c Config, set *data.Set, o Options) (training.Problem, error) {
	train, heldOut, err := Split(set)
	if err != nil {
		return training.Problem{}, err
	}
	if note := notes.Func(o.Note); train != set {
		note.Notef("%q has no labelled test split, so %d of its images are held out to measure accuracy.", set.Name, heldOut.Len())
		if unmeasured := classesLacking(heldOut, train); unmeasured != nil {
			note.Warnf("no image of the classes %.200q is held out, so accuracy says nothing of them; give each class two or more", unmeasured)
		}
	}
	p, err := c.problem(o.Network, train)
	if err != nil {
		return p, err
	}
	p.Data.(*data.Images).Origin, p.HeldOut = set, imagesFor(p.Players[0].Network, heldOut)
	p.Metrics = []training.Metric{{Name: "accuracy", Label: "Accuracy", HigherIsBetter: true, Percent: true}}
	p.Score = func(t *training.Trainer, final bool) (training.Score, error) {
		return score(t, heldOut, final, o.Radii)
	}
	return p, nil
}

// problem is a run of a network, or for nil of Config.Model, on a whole set and without scores.
func (c Config) problem(net *models.Network, set *data.Set) (p training.Problem, err error) {
	if err := c.Validate(); err != nil {
		return p, err
	}
	if err := checkLabelled(set); err != nil {
		return p, err
	}
	classes, _ := json.Marshal(set.Classes)                                          // text always encodes
	p.Task, p.Metadata = "custom-fit", map[string]string{"classes": string(classes)} // no command can rebuild a network from Go
	if net == nil {
		p.Task, p.Metadata["model"] = "fit", filepath.Base(c.Model)
		if net, p.Warnings, err = c.network(set); err != nil {
			return p, err
		}
	}
	if err := checkFits(net, set); err != nil {
		return p, err
	}
	c = c.Resolved()
	p.Settings, p.Data = c.settings(), imagesFor(net, set)
	p.Players = []training.Player{{
		Name: playerName, Title: "classifier", Loss: "Cross-entropy", Network: net, Constraints: c.Set, Rate: c.Rate, Input: "images",
	}}
	p.Losses = func(b *training.Batch) []*nn.Node {
		logits := net.Forward(b.Layers(0), b.Input("images"))
		return []*nn.Node{nn.CrossEntropy(nn.Scale(logits, c.LogitScale), b.Input("labels"))}
	}
	p.Recipe, err = json.Marshal(c)
	return p, err
}

func imagesFor(net *models.Network, set *data.Set) *data.Images {
	return &data.Images{Set: set, Flat: len(net.InputShape()) == 1}
}

// classesLacking names the classes that have images in other, and none in set.
func classesLacking(set, other *data.Set) (names []string) {
	have, wanted := set.ClassCounts(), other.ClassCounts()
	for class, name := range set.Classes {
		if have[class] == 0 && wanted[class] > 0 {
			names = append(names, name)
		}
	}
	return names
}

// score measures the accuracy, and at the end certifies it.
func score(t *training.Trainer, heldOut *data.Set, final bool, radii []float64) (s training.Score, err error) {
	d, err := t.Deliver(0)
	if err != nil {
		return s, err
	}
	margins, err := (&Classifier{d}).Margins(heldOut)
	if err != nil {
		return s, err
	}
	s.Values, s.Samples = map[string]float64{"accuracy": margins.Accuracy()}, len(margins)
	// Until a schedule has ended, the weights may be too far from the set for their projection to be any good.
	p := t.Problem()
	if chance, isChance := scoring.AtChance(margins.Accuracy(), heldOut); isChance && (final || t.Steps() >= p.Settings.ScheduleSteps) {
		s.Warnings = append(s.Warnings, fmt.Sprintf("the accuracy is no better than chance, as far as %d examples can tell: always naming the commonest class gets %.1f%%; "+
			"check the classes with `train data`, and try more steps, another rate or looser constraints", len(margins), 100*chance))
	}
	if !final {
		return s, nil
	}
	weights, err := d.Certify()
	switch uncertified := weights.Unbounded + ", so nothing is certified"; {
	case err != nil:
	case weights.Lipschitz != nil:
		if radii == nil {
			radii = []float64{0.25, 0.5, 1}
		}
		certified := map[string]float64{}
		for _, radius := range radii {
			certified[strconv.FormatFloat(radius, 'g', -1, 64)] = margins.Certified(*weights.Lipschitz, radius)
		}
		s.Details, err = json.Marshal(map[string]map[string]float64{"certified": certified})
	case len(p.Players[0].Constraints.Spectral) > 0: // a certificate is what such a run is for
		s.Warnings = append(s.Warnings, uncertified)
	default:
		s.Remarks = []string{uncertified}
	}
	return s, err
}
