// Package frontend is how the work of a command reaches the program around it: for a device, and to tell the user.
package frontend

import (
	"context"
	"errors"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/run"
)

// Host is what a command needs from the program around it. Only Open is required.
type Host struct {
	// Open returns the back end of a device setting. The caller closes it.
	Open     func(name string, threads int) (device.Device, error)
	Note     notes.Func
	Progress func(run.Progress)
}

// LoadImages reads a set of images, and passes its notes on to the user.
func (h Host) LoadImages(ctx context.Context, path string, options data.Options) (*data.Set, error) {
	set, err := data.Load(ctx, path, options)
	if err != nil && ctx.Err() != nil {
		return nil, errors.New("stopped while loading the data; nothing was written")
	} else if err != nil {
		return nil, err
	}
	for _, note := range set.Notes {
		h.Note.Notef("%s", note)
	}
	return set, nil
}
