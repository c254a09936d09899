// Package evaluate gives every metric of a run's checkpoint, or of a set of images.
package evaluate

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/cmd/train/internal/scoring"
	"github.com/acvi-project/acvi/cmd/train/internal/settings"
	"github.com/acvi-project/acvi/cmd/train/internal/task"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/runlog"
)

// Run scores a checkpoint against the run's data, as the run does at its end. The radii are for a classifier's
// certificate, and may be nil. A finished run that was never scored keeps the result.
func Run(ctx context.Context, src runfolder.Source, radii []float64, host frontend.Host) (scoring.Result, error) {
	var statistics string
	src.Changes, statistics = withoutStatistics(src.Changes)
	s, err := src.Open(host)
	if err != nil {
		return nil, err
	}
	if radii != nil && s.Settings.Task != settings.Fit {
		return nil, ErrRadius
	}
	options := task.Options{ClassifierFile: s.ClassifierFile(src.Changes), Statistics: statistics, Radii: radii, DataRole: "real images"}
	t, err := task.Open(ctx, s, options, host)
	if err != nil {
		return nil, err
	}
	defer func() { _ = t.Close() }() // every result has been read by then
	if _, err := t.PrepareScoring(ctx); err != nil {
		return nil, err
	}
	finish, err := t.StartScore(true)
	if err != nil {
		return nil, err
	}
	score, err := finish()
	if err == nil && statistics == "" {
		keepScores(s, score.Result)
	}
	return score.Result, err
}

// withoutStatistics takes the data out of the assignments, if it is a file of statistics in place of images. A file
// with both counts as images, except for Inception, whose features such statistics are of.
func withoutStatistics(assignments []settings.Assignment) (rest []settings.Assignment, statistics string) {
	statistics = settings.Assigned(assignments, "data")
	if !eval.IsStatistics(statistics) || settings.Assigned(assignments, "classifier") != runlog.Inception && holdsImages(statistics) {
		return assignments, ""
	}
	return slices.DeleteFunc(slices.Clone(assignments), func(a settings.Assignment) bool { return a.Name == "data" }), statistics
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

// keepScores gives the report of a finished run its final scores, if it has none and nobody is using the folder.
func keepScores(s *runfolder.Saved, result scoring.Result) {
	if s.Description.Status != runlog.Finished || s.Folder.Has(runlog.ScoresFile) {
		return
	}
	lock, err := s.Folder.Lock()
	if err != nil {
		return
	}
	defer func() { _ = lock.Close() }() // the process ends anyway
	if now, err := runlog.ReadDescription(string(s.Folder)); err == nil && now.Status == runlog.Finished && now.Step == s.State.Step {
		_ = runfolder.WriteJSON(s.Folder.Path(runlog.ScoresFile), result) // the user has the result, and the folder may be read-only
	}
}

// Images scores any set of images against real ones. The assignments may set data, the classifier, device,
// threads and eval_samples, which takes a fixed random subset.
func Images(ctx context.Context, path string, assignments []settings.Assignment, host frontend.Host) (scoring.Result, error) {
	assignments, statistics := withoutStatistics(assignments)
	s, err := settings.Resolve("", assignments)
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(path); err != nil && (path == "" || !data.NamesMNIST(path)) {
		return nil, fault.Input("%w; give a run folder, or a file or folder of images", err)
	}
	choice := scoring.Choice{Classifier: s.Classifier, InceptionWeights: s.InceptionWeights, Statistics: statistics}
	var set *data.Set
	shape := data.Options{OwnSide: choice.Resizes()}
	if statistics == "" {
		if set, err = host.About(fmt.Sprintf("real images (%s)", cmp.Or(s.Data, "MNIST"))).LoadImages(ctx, s.Data, shape); err != nil {
			return nil, err
		}
		shape = data.Options{Side: set.Side, Channels: set.Channels}
	}
	images, err := host.About(fmt.Sprintf("scored images (%s)", path)).LoadImages(ctx, path, shape)
	if err != nil {
		return nil, err
	}
	set = cmp.Or(set, images)
	if settings.Assigned(assignments, "eval_samples") != "" {
		images = images.Subset(s.EvalSamples)
	} else if count := images.Len(); count > settings.MaxEvalSamples {
		return nil, fault.Input("%q has %d images, past the limit of %d; score a random choice of them with --samples N", path, count, settings.MaxEvalSamples)
	}
	on, err := host.Open(s.Device, s.Threads)
	if err != nil {
		return nil, err
	}
	defer func() { _ = on.Close() }() // every result has been read by then
	classifier, err := choice.Load(ctx, set, host)
	if err != nil {
		return nil, err
	}
	scorer, err := scoring.New(ctx, classifier, set, statistics, on, host)
	if err != nil {
		return nil, err
	}
	e := scoring.ImageResult{Data: scoring.RealName(set, statistics)}
	e.Result, err = scorer.Evaluate(images.Pixels, nil)
	if s.Data == "" && s.Classifier == "" && !images.IsMNIST() {
		const advice = "these scores compare with MNIST under the digit classifier; if the images are not digits, give their real counterparts with --data"
		if images.Labels != nil {
			e.Warnings = append(e.Warnings, "the images are not MNIST's, and "+advice)
		} else {
			host.Notef("note: %s", advice)
		}
	}
	return e, err
}
