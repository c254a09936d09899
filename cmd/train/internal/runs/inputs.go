package runs

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/scoring"
)

// keepInputs copies into the folder what the run must not lose, and gives the folder the settings to store.
func (r *Run) keepInputs() (err error) {
	s := &r.Settings
	if r.Description.Format == 0 { // a new run
		if err := r.keepModels(); err != nil {
			return err
		}
	}
	if err := r.keepPerceptron(); err != nil {
		return err
	}
	if err := s.MakePathsAbsolute(); err != nil {
		return err
	}
	if r.State.Step == 0 {
		if r.Description.Constraints, err = hashFiles(s.RecipeFiles()); err != nil {
			return err
		}
	}
	if r.Config, err = s.JSON(); err != nil {
		return err
	}
	r.Recipe, err = json.Marshal(s.Own.Recipe())
	return err
}

// keepModels copies the ONNX files and their external data, and points the settings at the copies. Each model gets a
// folder, as a file names its external data itself.
func (r *Run) keepModels() error {
	for key, path := range r.Settings.Models() {
		g, err := onnx.Read(*path)
		if err != nil {
			return fmt.Errorf("cannot copy %q: %w", *path, err)
		}
		for _, name := range append(g.External, filepath.Base(*path)) {
			if err := copyFile(r.Path(runlog.ModelsDir, key, name), filepath.Join(filepath.Dir(*path), name)); err != nil {
				return err
			}
		}
	}
	r.useKeptModels()
	return nil
}

// useKeptModels prefers the folder's own copies, also if it is itself a copy of another run's folder.
func (r *Run) useKeptModels() {
	for key, path := range r.Settings.Models() {
		if kept := filepath.Join(runlog.ModelsDir, key, filepath.Base(*path)); r.Has(kept) {
			*path = r.Path(kept)
		}
	}
}

// keepPerceptron copies a small classifier that this command has named for the scores.
func (r *Run) keepPerceptron() error {
	choice := scoring.Choice{Classifier: r.Settings.Text("classifier")}
	isNamedNow := r.Description.Format == 0 || config.Assigned(r.given, "classifier") != ""
	if choice.Classifier == "" || choice.Resizes() || !isNamedNow && r.Has(runlog.ClassifierFile) {
		return nil
	}
	classifier, err := eval.LoadClassifier(choice.Classifier)
	if err != nil {
		return err
	}
	return classifier.Save(r.Path(runlog.ClassifierFile))
}

func copyFile(to, from string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }() // only read
	if err := os.MkdirAll(filepath.Dir(to), 0o777); err != nil {
		return atomicfile.Explain(to, err)
	}
	return atomicfile.Write(to, func(w io.Writer) error {
		_, err := io.Copy(w, source)
		return err
	})
}

// hashFiles returns the SHA-256 of the files' content, one after another, or "" for none.
func hashFiles(paths []string) (string, error) {
	if len(paths) == 0 {
		return "", nil
	}
	hash := sha256.New()
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		_, err = io.Copy(hash, file)
		if err = errors.Join(err, file.Close()); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(hash.Sum(nil)), nil
}
