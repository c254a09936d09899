package main

import (
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
)

// openDevice returns the back end of a --device value, and says on notes which it is.
func openDevice(name string, threads int, notes io.Writer) (engine.Backend, error) {
	choice, err := config.ParseDevice(name)
	if err != nil {
		return nil, err
	}
	collectEarly()
	var chosen device.Choice
	switch {
	case choice.CUDA:
		if chosen.Device, err = device.GPU(choice.Index); err != nil {
			return nil, err
		}
	case choice.Auto:
		chosen = device.Choose(threads)
	default:
		chosen.Device = device.CPU(threads)
	}
	announceDevice(notes, chosen)
	return engine.Of(chosen.Device)
}

func announceDevice(notes io.Writer, chosen device.Choice) {
	reason := ""
	switch {
	case chosen.IdleGPU:
		fmt.Fprintf(notes, "\nWARNING: this machine has an Nvidia GPU, but it cannot be used, so the work runs on the CPU.\n"+
			"  %v\n  `train doctor` says more; --device cpu turns this warning off.\n\n", chosen.NoGPU)
	case chosen.NoGPU == nil:
	case device.Survey().GPUBuild:
		reason = fmt.Sprintf(", as no GPU can be used: %v", chosen.NoGPU)
	default:
		reason = ", as this build has no GPU support"
	}
	fmt.Fprintf(notes, "Device: %s%s.\n", chosen.Device.Name(), reason)
}

// collectEarly keeps garbage from doubling the process, as Go's default would let it. A run's heap is a few large
// buffers without pointers, so a collection costs next to nothing.
func collectEarly() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(8)
	}
}
