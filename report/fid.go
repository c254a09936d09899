package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/runlog"
)

// fid is the one metric that needs more than its name: it depends on a classifier's features and on the number of
// samples, and a report measures the time to a target of it.
const fid = "fid"

func (p *panel) ranksByFID() bool { return p.isScored() && p.metrics[0].Name == fid }

// ranksByFID reports whether the run's lowest cost is its best FID.
func (r *run) ranksByFID() bool { return len(r.scored) > 0 && r.chief().Name == fid }

func (p *panel) classifierName() string {
	if p.classifier.Name == "" {
		return short(p.classifier.Hash)
	}
	return fmt.Sprintf("%s (%s)", short(p.classifier.Hash), p.classifier.Name)
}

// features says what FID and its companions were measured in.
func (p *panel) features(samples string) string {
	network := fmt.Sprintf("classifier %s: they are not Inception-network scores", p.classifierName())
	if p.classifier.Name == runlog.Inception {
		network = "the Inception network, with the weights " + short(p.classifier.Hash)
	}
	return fmt.Sprintf("Scores are of %s samples against %s, in the features of %s.", samples, cmp.Or(p.data.Name, "the training set"), network)
}

// commonTarget is the lowest round FID that at least half of the groups reach with every seed.
func (p *panel) commonTarget() float64 {
	reached := make([]float64, len(p.groups))
	for i, g := range p.groups {
		for _, r := range g.counted {
			reached[i] = max(reached[i], r.lowestCost())
		}
	}
	slices.Sort(reached)
	if median := reached[(len(reached)-1)/2]; median > 0 && median < 1e100 {
		return chart.RoundUp(median)
	}
	return 0
}
