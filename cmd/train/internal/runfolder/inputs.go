package runfolder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/settings"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/setting"
)

// LoadData reads the images under the run's classes, and checks them against the run's if it has any yet.
func (s *Saved) LoadData(ctx context.Context, host frontend.Host) (*data.Set, error) {
	was := s.Description.Data
	side, channels, err := s.Settings.Recipe().ImageShape()
	if err != nil {
		return nil, err
	}
	set, err := host.LoadImages(ctx, s.Settings.Data, data.Options{Side: side, Channels: channels, Edition: was.ReadBy()})
	if err != nil {
		if was.Hash != "" && ctx.Err() == nil {
			err = fmt.Errorf("the run's data: %w; if it has moved, give --data", err)
		}
		return nil, err
	}
	now := runlog.Data{
		Name: set.Name, Hash: set.Hash(), Count: set.Len(), Side: set.Side, Channels: set.Channels, Edition: set.Edition,
		Renumbered: was.Renumbered, TestSplit: was.TestSplit,
	}
	if s.Description.Data = now; was.Hash != "" {
		if err := checkSameData(was, now); err != nil {
			return nil, err
		}
		return s.restoreClasses(set)
	}
	chosen, err := s.chooseClasses(set, host)
	if err != nil {
		return nil, err
	}
	s.Description.Classes, s.Description.Data.Renumbered = chosen.Classes, !slices.Equal(chosen.Classes, set.Classes)
	return chosen, nil
}

// CheckTestSplit refuses another test split than the run began with, and records it if the run has none yet. heldOut is
// what the task measures on: the set's test split, or for lack of one nil or a part of the training images.
func (s *Saved) CheckTestSplit(set, heldOut *data.Set) error {
	was, now, has := s.Description.Data.TestSplit, runlog.NoTestSplit, "no test split that it can use"
	if heldOut != nil && heldOut == set.HeldOut {
		now, has = heldOut.Hash(), fmt.Sprintf("a test split of %d images, which it did not begin with", heldOut.Len())
	}
	same := was == now || was == ""
	if was == "" && s.Settings.Task == settings.Fit { // earlier releases stored only this, once they had scored
		same = strings.HasPrefix(heldOut.Hash(), s.Description.Classifier.Hash)
	}
	if !same {
		return fault.Input("the test split changed: in %q the run now finds %s; restore the data as it was, or point --data at a copy that is", set.Name, has)
	}
	s.Description.Data.TestSplit = now
	return nil
}

// checkSameData names how the images differ from those that the run began with.
func checkSameData(was, now runlog.Data) error {
	if was.Hash == now.Hash {
		return nil
	}
	describe := func(d runlog.Data) string {
		return fmt.Sprintf("%q (%d images of %d×%d×%d, hash %.12s)", d.Name, d.Count, d.Side, d.Side, d.Channels, d.Hash)
	}
	return fault.Input("the data changed: the run began with %s, and now has %s; point --data at the original images, with their test split",
		describe(was), describe(now))
}

// ExplainFiles adds the files behind a stored run's constraints to an error about them.
func (s *Saved) ExplainFiles(err error) error {
	files := s.Settings.RecipeFiles()
	switch {
	case len(files) == 0 || s.Description.Format == 0 || !fault.IsInput(err):
		return err
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; if the run's constraints file has moved, give --constraints-file or correct %s", err, runlog.ConfigFile)
	}
	return fmt.Errorf("%w (constraints were read from %q)", err, files)
}

// ClassifierFile is the file that the user names now, else the run's own copy of a perceptron, else the setting.
func (s *Saved) ClassifierFile(changes []settings.Assignment) string {
	isCopied := s.Settings.Classifier != runlog.Inception && !setting.NamesModel(s.Settings.Classifier)
	if settings.Assigned(changes, "classifier") == "" && isCopied && s.Folder.Has(runlog.ClassifierFile) {
		return s.Folder.Path(runlog.ClassifierFile)
	}
	return s.Settings.Classifier
}

// CheckOut refuses an output file that would replace one of another kind, or something that a run needs, or a further input.
func (s *Saved) CheckOut(out string, kind outfile.Kind, further ...string) error {
	inputs := append([]string{string(s.Folder)}, further...)
	for _, path := range s.Settings.Paths() {
		inputs = append(inputs, *path)
	}
	return outfile.Check(out, kind, inputs...)
}
