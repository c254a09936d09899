package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/runlog"
)

func init() { commands = append(commands, newDoctorCommand) }

// diagnosis is the doctor's result. It holds no host or user name, since it is meant for bug reports.
type diagnosis struct {
	OK       bool   `json:"ok"`
	Version  string `json:"version"`
	Go       string `json:"go"`
	System   string `json:"system"`
	Cores    int    `json:"cores"`
	GPUBuild bool   `json:"gpu_build"`
	// NoGPU says why no GPU is listed. That is a failure only if one was asked for.
	NoGPU   string    `json:"no_gpu,omitempty"`
	CuBLAS  []string  `json:"cublas,omitempty"` // all that were found
	Step    string    `json:"step"`             // what was timed
	Devices []checkup `json:"devices"`
}

// candidate is a device to examine.
type candidate struct {
	flag, details string
	open          func() (engine.Backend, error)
}

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "List the devices, check each against the reference loops, and time a step",
		Long: "Check every operation of every device against the reference loops, compare each GPU's first training step\n" +
			"with the CPU's, and time a step and its kernels. Paste the result into a bug report. The exit status is 1 if a check fails.",
		Example: "  train doctor\n  train doctor --device cuda:1 --json",
		Args:    cobra.NoArgs,
	}
	config, presetErr := gan.Preset("paper")
	name := cmd.Flags().String("device", "auto", "the `DEVICE` to check: cpu, cuda[:N], or auto for all")
	cmd.Flags().IntVar(&config.Width, "width", config.Width, "width of the networks in the timed step")
	cmd.Flags().IntVar(&config.Batch, "batch", config.Batch, "batch size of the timed step")
	cmd.Flags().StringVar((*string)(&config.Precision), "precision", string(device.AutoPrecision), "precision of the timed step")
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.Method = "gda" // it projects in every step, so that all steps are alike
		if err := errors.Join(presetErr, config.Validate()); err != nil {
			return err
		}
		candidates, found, err := chooseCandidates(*name)
		if err != nil {
			return err
		}
		d := diagnose(candidates, config, cmd.ErrOrStderr())
		if d.GPUBuild, d.CuBLAS = found.GPUBuild, found.CuBLAS; found.NoGPU != nil {
			d.NoGPU = found.NoGPU.Error()
		}
		if *asJSON {
			err = printJSON(cmd, d)
		} else {
			_, err = io.WriteString(cmd.OutOrStdout(), d.String())
		}
		if !d.OK {
			return errors.Join(errors.New("a device failed its checks"), err)
		}
		return err
	}
	return cmd
}

func openCPU() (engine.Backend, error) { return engine.Of(device.CPU(0)) }

func openGPU(index int) (engine.Backend, error) {
	gpu, err := device.GPU(index)
	if err != nil {
		return nil, err
	}
	return engine.Of(gpu)
}

func chooseCandidates(name string) (candidates []candidate, found device.Inventory, err error) {
	choice, err := config.ParseDevice(name)
	if err != nil {
		return nil, found, err
	}
	found = device.Survey()
	for i, line := range found.CuBLAS {
		found.CuBLAS[i] = anonymous(line)
	}
	if !choice.CUDA {
		candidates = append(candidates, candidate{flag: "cpu", open: openCPU})
	}
	switch {
	case !choice.CUDA && !choice.Auto:
		found.NoGPU = nil
		return candidates, found, nil
	case choice.CUDA && choice.Index >= len(found.GPUs):
		_, err := device.GPU(choice.Index) // for its reason, or its list of the right numbers
		return nil, found, err
	}
	for i, details := range found.GPUs {
		if choice.Auto || i == choice.Index {
			candidates = append(candidates, candidate{fmt.Sprint("cuda:", i), details, func() (engine.Backend, error) { return openGPU(i) }})
		}
	}
	return candidates, found, nil
}

// anonymous writes the home folder as ~, since it usually holds the user's name.
func anonymous(text string) string {
	if home, err := os.UserHomeDir(); err == nil && len(home) > 1 {
		return strings.ReplaceAll(text, " "+filepath.Clean(home)+"/", " ~/")
	}
	return text
}

func diagnose(candidates []candidate, config gan.Config, progress io.Writer) diagnosis {
	d := diagnosis{
		OK: true, Version: runlog.Version(), Go: runtime.Version(), System: runtime.GOOS + "/" + runtime.GOARCH,
		Cores: runtime.GOMAXPROCS(0),
		Step:  fmt.Sprintf("%s, width %d, batch %d, %d constraints", config.Method, config.Width, config.Batch, config.RandomRows),
	}
	for _, p := range candidates {
		fmt.Fprintf(progress, "Checking %s.\n", p.flag)
		c := examine(p, config)
		d.Devices, d.OK = append(d.Devices, c), d.OK && len(c.Failures) == 0
	}
	return d
}

func (d diagnosis) String() string {
	var text strings.Builder
	build := "plain"
	if d.GPUBuild {
		build = "GPU"
	}
	fmt.Fprintf(&text, "acvi %s, %s build, %s, %s, %d cores\n", d.Version, build, d.Go, d.System, d.Cores)
	for _, c := range d.Devices {
		fmt.Fprintf(&text, "\n%s\n", c.Name)
		if c.Details != "" {
			fmt.Fprintf(&text, "  %s\n", c.Details)
		}
		fmt.Fprintf(&text, "  checks  %d passed, %d failed\n", c.Passed, len(c.Failures))
		if c.SecondsPerStep > 0 {
			fmt.Fprintf(&text, "  step    %.1f ms, the mean of %d (%s, %s)\n", 1000*c.SecondsPerStep, c.TimedSteps, d.Step, c.Precision)
		}
		c.Profile.print(&text)
		for _, f := range c.Failures {
			fmt.Fprintf(&text, "  FAILED  %s: %s\n", f.Check, f.Error)
		}
	}
	if d.GPUBuild && len(d.CuBLAS) == 0 {
		text.WriteString("\nNo cuBLAS lies in the usual folders.\n")
	} else if d.GPUBuild {
		fmt.Fprintf(&text, "\nFound cuBLAS %s\n", strings.Join(d.CuBLAS, "\nFound cuBLAS "))
	}
	if d.NoGPU != "" {
		fmt.Fprintf(&text, "\nNo GPU: %s\n", d.NoGPU)
	}
	if d.OK {
		text.WriteString("\nAll checks passed.\n")
	}
	return text.String()
}
