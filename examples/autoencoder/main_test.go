package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

func TestTheRunResumesExactlyAndGetsItsReport(t *testing.T) {
	set := &data.Set{Side: 4, Channels: 1, HeldOut: &data.Set{Side: 4, Channels: 1}}
	for i := range 50 * 16 {
		set.Pixels = append(set.Pixels, uint8(255*((i/16+i%4)%2)))
	}
	set.HeldOut.Pixels = set.Pixels[:7*16]
	train := func(dir string, stopAt int) (*training.Trainer, run.Summary, error) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		trainer, options := must(training.New(problem(set, 50, 10), nil)), run.Defaults()
		t.Cleanup(func() { _ = trainer.Close() })
		options.Progress = func(p run.Progress) {
			if p.Step == stopAt {
				stop()
			}
		}
		summary, err := run.Train(ctx, dir, trainer, options)
		return trainer, summary, err
	}
	dir := t.TempDir()
	for _, step := range []int{7, 45} { // while β rises, and on the fixed support
		if _, summary, err := train(dir, step); !errors.Is(err, run.ErrInterrupted) || summary.Steps != step {
			t.Fatalf("stopped at step %d with %v", summary.Steps, err)
		}
	}
	resumed, summary, err := train(dir, 0)
	unbroken, _, _ := train(t.TempDir(), 0)
	if err != nil || !reflect.DeepEqual(must(resumed.State()), must(unbroken.State())) {
		t.Fatalf("the resumed run ends elsewhere; error %v", err)
	}
	if density := must(resumed.Certify())["autoencoder"].Density; summary.Values["mse"] > 0.2 || density > 0.1 {
		t.Errorf("the error is %v, where grey gets 0.25, at a density of %v", summary.Values["mse"], density)
	}
	for _, phrase := range []string{"Mean squared error", "Density of decoder.0"} {
		if !bytes.Contains(must(os.ReadFile(filepath.Join(dir, "report.html"))), []byte(phrase)) {
			t.Errorf("the report lacks %q", phrase)
		}
	}
}
