// Package sampling draws images from a run's generator, as a grid or an array.
package sampling

import (
	"io"
	"path/filepath"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/grid"
	"github.com/acvi-project/acvi/internal/outfile"
)

// maxGridSamples keeps a PNG of images of side 32 at about 3,000 pixels a side. It holds fewer larger ones.
const maxGridSamples = 10_000

// Written is what Write wrote.
type Written struct{ Step, Samples int }

// Write writes images of a checkpoint's generator to a .png grid or a .npy array.
func Write(src runs.Source, options Options, out string, host frontend.Host) (Written, error) {
	kind, ending := outfile.Pixels, strings.ToLower(filepath.Ext(out))
	if ending == ".png" {
		kind = outfile.PNG
	} else if ending != ".npy" {
		return Written{}, fault.Input("--out %q must end in .png, for a grid, or .npy, for an array", out)
	}
	s, err := src.Open(host)
	if err != nil {
		return Written{}, err
	}
	defer s.Close()
	own, draws := s.Settings.Own.(*config.GAN)
	if !draws {
		return Written{}, fault.Input("%q is a run of 'train %s', and only one of 'train gan' draws images", src.Dir, s.Settings.Task)
	}
	if err := s.CheckOut(out, kind, options.Noise); err != nil {
		return Written{}, err
	}
	on, err := s.Device()
	if err != nil {
		return Written{}, err
	}
	images := &data.Set{Side: s.Description.Data.Side, Channels: s.Description.Data.Channels}
	generator, err := gan.LoadGenerator(own.Config, gan.State{Side: images.Side, Channels: images.Channels, Constraints: s.State.Constraints, Tensors: s.State.Tensors}, on)
	if err != nil {
		return Written{}, s.ExplainFiles(err)
	}
	s.State.Tensors = nil
	r, err := options.request(generator, s.Description.Classes)
	if err != nil {
		return Written{}, err
	}
	gridLimit := maxGridSamples / max(images.Side*images.Side/(32*32), 1)
	if r.Count < 1 || r.Count > gan.MaxSamples || ending == ".png" && r.Count > gridLimit {
		count := "--n"
		if r.Noise != nil {
			count = "the number of rows in --noise"
		}
		return Written{}, fault.Input("%s is %d, but a .png takes 1 to %d images and a .npy 1 to %d", count, r.Count, gridLimit, gan.MaxSamples)
	}
	return Written{s.State.Step, r.Count}, outfile.Write(out, func(w io.Writer) (err error) {
		if ending == ".png" {
			return generator.WriteGrid(w, r)
		}
		if images.Pixels, err = generator.Draw(r); err != nil {
			return err
		}
		return grid.WriteArray(w, images)
	})
}
