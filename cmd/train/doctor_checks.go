package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/conformance"
	"github.com/acvi-project/acvi/internal/rng"
)

// checkup is the doctor's result for one device.
type checkup struct {
	Device         string        `json:"device"` // as --device names it
	Name           string        `json:"name"`
	Details        string        `json:"details,omitempty"`
	Passed         int           `json:"passed"`
	Failures       []failedCheck `json:"failures"`
	SecondsPerStep float64       `json:"seconds_per_step,omitempty"`
	TimedSteps     int           `json:"timed_steps,omitempty"`
	Precision      string        `json:"precision,omitempty"` // of those
	Profile        *stepProfile  `json:"profile,omitempty"`
}

type failedCheck struct {
	Check string `json:"check"`
	Error string `json:"error"`
}

func (c *checkup) record(check string, err error) {
	if err == nil {
		c.Passed++
	} else {
		c.Failures = append(c.Failures, failedCheck{check, anonymous(err.Error())})
	}
}

func examine(p candidate, config gan.Config) checkup {
	c := checkup{Device: p.flag, Name: p.flag, Details: p.details, Failures: []failedCheck{}}
	device, err := p.open()
	if err != nil {
		c.record("opening", err)
		return c
	}
	c.Name = device.Name()
	c.record("opening", device.Close())
	for _, check := range conformance.Cases() {
		c.record(check.Name, check.Run(p.open))
	}

	_, err = firstStep(p.open, config, c.timeSteps)
	c.record("training", err)
	if err == nil && p.flag != "cpu" {
		c.record("first step against the CPU", matchesCPU(p, config))
	}
	return c
}

// firstStep trains on noise, which needs no data set, and returns the first step's losses. then may go on from there.
func firstStep(open func() (engine.Backend, error), config gan.Config, then func(*gan.Trainer, engine.Backend) error) (losses gan.Losses, err error) {
	device, err := open()
	if err != nil {
		return losses, err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	set := &data.Set{Side: 28, Channels: 1, Pixels: make([]uint8, 200*28*28)}
	key := rng.New(0, "doctor")
	for i := range set.Pixels {
		set.Pixels[i] = uint8(key.Bits(uint64(i)))
	}
	trainer, err := gan.New(config, set, device)
	if err != nil {
		return losses, err
	}
	if err := stepAndWait(trainer, 1); err != nil {
		return losses, err
	}
	losses = trainer.Losses()
	return losses, then(trainer, device)
}

func stepAndWait(trainer *gan.Trainer, steps int) error {
	for range steps {
		if err := trainer.Step(); err != nil {
			return err
		}
	}
	return trainer.Wait()
}

// timeSteps steps for a second, at most 200 times. A GPU first takes the steps that make its graph, and afterwards
// one with a clock on each kernel.
func (c *checkup) timeSteps(trainer *gan.Trainer, device engine.Backend) error {
	c.Precision = string(trainer.Precision())
	profiler, isGPU := device.(engine.Profiler)
	if isGPU {
		if err := stepAndWait(trainer, 2); err != nil {
			return err
		}
	}
	start, steps := time.Now(), 0
	for ; steps == 0 || steps < 200 && time.Since(start) < time.Second; steps++ {
		if err := trainer.Step(); err != nil {
			return err
		}
	}
	if err := trainer.Wait(); err != nil {
		return err
	}
	c.SecondsPerStep, c.TimedSteps = time.Since(start).Seconds()/float64(steps), steps
	if !isGPU {
		return nil
	}
	profile, err := profiler.Profile(trainer.Step)
	if err == nil {
		c.Profile = summarizeProfile(profile)
	}
	return err
}

// matchesCPU compares in float32, whatever was timed.
func matchesCPU(p candidate, config gan.Config) error {
	config.Precision = "float32"
	stop := func(*gan.Trainer, engine.Backend) error { return nil }
	got, gotErr := firstStep(p.open, config, stop)
	want, wantErr := firstStep(openCPU, config, stop)
	if err := cmp.Or(gotErr, wantErr); err != nil {
		return err
	}
	// G's loss follows D's first Adam step, which moves by the sign of each gradient and so magnifies rounding.
	if math.Abs(got.D-want.D) > 1e-4*want.D || math.Abs(got.G-want.G) > 1e-2*want.G {
		return fmt.Errorf("the losses are %+v, and %+v on the CPU", got, want)
	}
	return nil
}
