// Package wrapper serves the Trainers of gan and fit, which were released as safe to use when they are nil or zero.
package wrapper

import (
	"cmp"
	"context"
	"io"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/training"
)

// Trainer is Of, or without one a trainer whose numbers are 0 and whose methods fail.
type Trainer struct{ Of *training.Trainer }

var errNoTrainer = fault.Input("there is no trainer; check the error of New")

// Call calls a method, if there is a trainer.
func Call[T any](t Trainer, method func(*training.Trainer) (T, error)) (result T, err error) {
	if t.Of == nil {
		return result, errNoTrainer
	}
	return method(t.Of)
}

func (t Trainer) do(method func(*training.Trainer) error) error {
	if t.Of == nil {
		return errNoTrainer
	}
	return method(t.Of)
}

// Run gives the hooks the outer trainer.
func Run[Outer any, Hook ~func(Outer) error](ctx context.Context, t Trainer, outer Outer, hooks []Hook) error {
	inner := make([]training.Hook, len(hooks))
	for i, hook := range hooks {
		if hook != nil {
			inner[i] = func(*training.Trainer) error { return hook(outer) }
		}
	}
	return t.do(func(of *training.Trainer) error { return of.Run(ctx, inner...) })
}

func (t Trainer) Step() error { return t.do((*training.Trainer).Step) }
func (t Trainer) Wait() error { return t.do((*training.Trainer).Wait) }

func (t Trainer) Restore(s training.State) error {
	return t.do(func(of *training.Trainer) error { return of.Restore(s) })
}

func (t Trainer) Export(w io.Writer, o training.ExportOptions) error {
	return t.do(func(of *training.Trainer) error { return of.Export(w, o) })
}

func (t Trainer) Deliver(i int) (*training.Delivered, error) {
	return Call(t, func(of *training.Trainer) (*training.Delivered, error) { return of.Deliver(i) })
}

func (t Trainer) Close() error {
	if t.Of == nil {
		return nil
	}
	return t.Of.Close()
}

func (t Trainer) Problem() training.Problem { return cmp.Or(t.Of, new(training.Trainer)).Problem() }
func (t Trainer) Steps() int                { return cmp.Or(t.Of, new(training.Trainer)).Steps() }

func (t Trainer) Gradients() int {
	if t.Of == nil {
		return 0
	}
	return t.Of.Gradients(t.Steps())
}

// Loss is the newest one of the i-th player, with its step.
func (t Trainer) Loss(i int) (step int, loss float64) {
	if t.Of == nil {
		return 0, 0
	}
	step, losses := t.Of.Losses()
	return step, losses[i]
}
