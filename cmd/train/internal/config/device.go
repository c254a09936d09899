package config

import (
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
)

// Device is a parsed device setting.
type Device struct {
	Auto, CUDA bool // neither is the CPU
	Index      int  // of the GPU
}

// ParseDevice reads auto, cpu, cuda or cuda:N.
func ParseDevice(name string) (Device, error) {
	switch name {
	case "auto", "cpu", "cuda":
		return Device{Auto: name == "auto", CUDA: name == "cuda"}, nil
	}
	if number, ok := strings.CutPrefix(name, "cuda:"); ok {
		if index, err := strconv.ParseUint(number, 10, 16); err == nil {
			return Device{CUDA: true, Index: int(index)}, nil
		}
	}
	return Device{}, fault.Input("unknown device %q; choose auto, cpu, cuda or cuda:N, such as cuda:1", name)
}
