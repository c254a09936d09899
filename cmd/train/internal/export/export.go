// Package export writes a run's delivered weights for other tools.
package export

import (
	"context"
	"io"
	"strconv"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/training"
)

// Options adjusts an export.
type Options struct {
	Constraints bool // adds the linear constraints
	Sparse      bool // stores positions and values in place of zeros
}

// Write writes the delivered weights as safetensors, or by the ending of out as ONNX, and returns the checkpoint's step.
// It needs the run's data, to fit the batch-norm statistics.
func Write(ctx context.Context, src runs.Source, out string, options Options, host frontend.Host) (int, error) {
	kind, asONNX := outfile.Weights, setting.NamesModel(out)
	if asONNX {
		kind = outfile.ONNX
	}
	if asONNX && options != (Options{}) {
		return 0, fault.Input("--sparse and --with-constraints need a .safetensors file; leave them out for %q", out)
	}
	s, err := src.Open(host)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	if err := s.CheckOut(out, kind); err != nil {
		return 0, err
	}
	t, err := s.Trainer(ctx, host, true)
	if err != nil {
		return 0, err
	}
	warnings, err := t.EmptyLayers()
	if err != nil {
		return 0, err
	}
	for _, warning := range warnings {
		host.Note.Warnf("%s", warning)
	}
	if asONNX {
		return s.State.Step, outfile.Write(out, t.ExportONNX)
	}
	plan := t.Problem().Settings
	metadata := map[string]string{
		"method": plan.Method, "step": strconv.Itoa(s.State.Step), "seed": strconv.FormatUint(plan.Seed, 10),
	}
	dense := func(w io.Writer) error {
		return t.Export(w, training.ExportOptions{Constraints: options.Constraints, Metadata: metadata})
	}
	if options.Sparse {
		return s.State.Step, outfile.Write(out, func(w io.Writer) error { return writeSparse(w, dense, host) })
	}
	return s.State.Step, outfile.Write(out, dense)
}
