// Package evaluate gives every metric of a run's checkpoint, or of a set of images.
package evaluate

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/scoring"
	"github.com/acvi-project/acvi/training"
)

// Run scores a checkpoint against the run's data, as the run does at its end. The radii are for a classifier's
// certificate, and may be nil. A finished run that was never scored keeps the result.
func Run(ctx context.Context, src runs.Source, radii []float64, host frontend.Host) (none training.Score, _ error) {
	var statistics string
	src.Changes, statistics = withoutStatistics(src.Changes)
	r, err := src.Open(host)
	if err != nil {
		return none, err
	}
	defer r.Close()
	switch own := r.Settings.Own.(type) {
	case *config.Fit:
		own.Radii, radii = radii, nil
	case *config.GAN:
		own.Statistics, own.Trained = statistics, func(*eval.Classifier) error { return nil } // the folder is not ours to write to
	}
	if radii != nil {
		return none, ErrRadius
	}
	t, err := r.Trainer(ctx, host.About("real images"), false)
	if err != nil {
		return none, err
	}
	return r.Evaluate(ctx, t, statistics == "")
}

// withoutStatistics takes the data out of the assignments, if it is a file of statistics in place of images. A file
// with both counts as images, except for Inception, whose features such statistics are of.
func withoutStatistics(assignments []config.Assignment) (rest []config.Assignment, statistics string) {
	statistics = config.Assigned(assignments, "data")
	if !eval.IsStatistics(statistics) || config.Assigned(assignments, "classifier") != runlog.Inception && holdsImages(statistics) {
		return assignments, ""
	}
	return slices.DeleteFunc(slices.Clone(assignments), func(a config.Assignment) bool { return a.Name == "data" }), statistics
}

// holdsImages reports whether a .npz file has an array of three or more axes.
func holdsImages(path string) bool {
	archive, err := npy.OpenArchive(path)
	if err != nil {
		return false
	}
	defer func() { _ = archive.Close() }() // only read
	return slices.ContainsFunc(archive.Names(), func(name string) bool {
		array, err := archive.Array(name)
		return err == nil && len(array.Shape) > 2
	})
}

// ErrRadius is the error for radii where there is no classifier to certify.
var ErrRadius = fault.Input("--radius certifies a classifier; give the folder of a run of 'train fit'")

// maxImages is the most that are scored: the features of one take about 1 kB.
const maxImages = 200_000

// Images scores any set of images against real ones. The assignments may set data, the classifier, device,
// threads and eval_samples, which takes a fixed random subset.
func Images(ctx context.Context, path string, assignments []config.Assignment, host frontend.Host) (score training.Score, _ error) {
	assignments, statistics := withoutStatistics(assignments)
	s, err := config.Resolve("", assignments)
	if err != nil {
		return score, err
	}
	if _, err := os.Lstat(path); err != nil && (path == "" || !data.NamesMNIST(path)) {
		return score, fault.Input("%w; give a run folder, or a file or folder of images", err)
	}
	own := s.Own.(*config.GAN)
	choice := scoring.Choice{Classifier: own.Classifier, InceptionWeights: own.InceptionWeights, Statistics: statistics}
	var set *data.Set
	shape := data.Options{OwnSide: choice.Resizes()}
	if statistics == "" {
		if set, err = host.About(fmt.Sprintf("real images (%s)", cmp.Or(s.Data, "MNIST"))).LoadImages(ctx, s.Data, shape); err != nil {
			return score, err
		}
		shape = data.Options{Side: set.Side, Channels: set.Channels}
	}
	images, err := host.About(fmt.Sprintf("scored images (%s)", path)).LoadImages(ctx, path, shape)
	if err != nil {
		return score, err
	}
	set = cmp.Or(set, images)
	if config.Assigned(assignments, "eval_samples") != "" {
		images = images.Subset(own.Samples)
	} else if count := images.Len(); count > maxImages {
		return score, fault.Input("%q has %d images, past the limit of %d; score a random choice of them with --samples N", path, count, maxImages)
	}
	on, err := host.Open(s.Device, s.Threads)
	if err != nil {
		return score, err
	}
	defer func() { _ = on.Close() }() // every result has been read by then
	classifier, err := choice.Load(ctx, set, host.Note)
	if err != nil {
		return score, err
	}
	scorer, err := scoring.New(ctx, classifier, set, statistics, on, host.Note)
	if err != nil {
		return score, err
	}
	e := scoring.Result{Data: scoring.RealName(set, statistics)}
	if e.Result, err = scorer.Evaluate(images.Pixels, nil); err != nil {
		return score, err
	}
	if s.Data == "" && own.Classifier == "" && !images.IsMNIST() {
		const advice = "these scores compare with MNIST under the digit classifier; if the images are not digits, give their real counterparts with --data"
		if images.Labels != nil {
			e.Warnings = append(e.Warnings, "the images are not MNIST's, and "+advice)
		} else {
			host.Note.Notef("note: %s", advice)
		}
	}
	score.Text, score.Remarks = strconv.Quote(path)+" "+e.Text(), e.Warnings
	score.Details, err = json.Marshal(e)
	return score, err
}
