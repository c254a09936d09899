//go:build nvidia

// Model prints the tables that "A model of a step" in docs/gpu.md describes: it traces one step of the default GAN on the simulated
// driver, and joins that with ptxas's figures. It fails if a kernel over a large tensor leaves multiprocessors idle.
//
//	cuda/sim/run go run -tags nvidia ./cuda/internal/model $(.ci/nvidia ptxas-path)
package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/engine"
)

// card holds a GPU's nominal figures.
type card struct {
	name                        string
	capability, multiprocessors int
	threads, sharedBytes        int // of a multiprocessor
	bytesPerSecond              float64
	flopsPerSecond              [engine.FP16 + 1]float64
}

var (
	t4   = card{"T4", 75, 40, 1024, 64 << 10, 320e9, [...]float64{8.1e12, 0, 0, 65e12}}
	a100 = card{"A100", 80, 108, 2048, 164 << 10, 1555e9, [...]float64{19.5e12, 156e12, 312e12, 312e12}}
)

const (
	largeBytes    = 2 << 20 // a launch that moves this much must have a block for each multiprocessor
	launchSeconds = 2e-6    // assumed for each node of a graph
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: model PTXAS")
		os.Exit(2)
	}
	err := printKernels(os.Args[1])
	if err == nil {
		err = printBounds()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "model:", err)
		os.Exit(1)
	}
}

// trace returns the launches of a step, without running them.
func trace(c card, method string, precision engine.Precision) (_ []engine.Launch, err error) {
	config, err := gan.Preset("default")
	config.Method, config.Precision = method, device.Precision(precision.String())
	err = errors.Join(err, os.Setenv("CUSIM_CAPABILITY", strconv.Itoa(c.capability)), os.Setenv("CUSIM_MULTIPROCESSORS", strconv.Itoa(c.multiprocessors)))
	if err != nil {
		return nil, err
	}
	gpu, err := device.GPU(0)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, gpu.Close(), os.Unsetenv("CUSIM_DRY")) }()
	trainer, err := gan.New(config, &data.Set{Side: 28, Channels: 1, Pixels: make([]uint8, 28*28)}, gpu)
	if err == nil {
		err = os.Setenv("CUSIM_DRY", "1")
	}
	if err != nil {
		return nil, err
	}
	profile, err := gpu.(engine.Profiler).Profile(trainer.Step)
	return profile.Launches, err
}

// resources is what ptxas gives a kernel.
type resources struct{ registers, sharedBytes int }

func assemble(ptxas string, c card) (map[string]resources, error) {
	log, err := exec.CommandContext(context.Background(), ptxas, "--verbose", fmt.Sprint("--gpu-name=sm_", c.capability),
		"cuda/kernels/kernels.ptx", "-o", os.DevNull).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, log)
	}
	kernels := map[string]resources{}
	pattern := regexp.MustCompile(`entry function '(\w+)'(?s:.*?)Used (\d+) registers(?:.*?(\d+) bytes smem)?`)
	for _, match := range pattern.FindAllStringSubmatch(string(log), -1) {
		registers, _ := strconv.Atoi(match[2])
		shared, _ := strconv.Atoi(match[3]) // may be missing
		kernels[match[1]] = resources{registers, shared}
	}
	return kernels, nil
}

// occupancy is the share of a multiprocessor's threads that a kernel can fill. A thread's registers come in eights.
func (c card) occupancy(r resources, threads int) float64 {
	shared := r.sharedBytes
	if c.capability >= 80 {
		shared += 1 << 10 // the system's own, in each block
	}
	blocks := min(c.threads/threads, 65536/((r.registers+7)/8*8*threads), c.sharedBytes/max(shared, 1))
	return float64(blocks*threads) / float64(c.threads)
}

func printKernels(ptxas string) error {
	onT4, t4Err := assemble(ptxas, t4)
	onA100, a100Err := assemble(ptxas, a100)
	launches, err := trace(a100, "gda", engine.TF32)
	if err = errors.Join(t4Err, a100Err, err); err != nil {
		return err
	}
	byKernel := map[string][]engine.Launch{}
	for _, l := range launches {
		if byKernel[l.Kernel] = append(byKernel[l.Kernel], l); l.Flops == 0 && l.Bytes >= largeBytes && l.Blocks < a100.multiprocessors {
			err = errors.Join(err, fmt.Errorf("%s moves %d bytes in only %d blocks", l.Kernel, l.Bytes, l.Blocks))
		}
	}
	fmt.Println("| kernel | launches | MB | blocks | fewest blocks over 2 MiB | registers | occupancy, T4 | A100 |\n|---|---|---|---|---|---|---|---|")
	for _, name := range slices.Sorted(maps.Keys(byKernel)) {
		var bytes int
		var blocks, large []int
		for _, l := range byKernel[name] {
			if bytes, blocks = bytes+l.Bytes, append(blocks, l.Blocks); l.Bytes >= largeBytes {
				large = append(large, l.Blocks)
			}
		}
		fmt.Printf("| `%s` | %d | %.1f |", name, len(blocks), float64(bytes)/1e6)
		threads, fewest := byKernel[name][0].Threads, ""
		if threads == 0 {
			fmt.Println(" | | | | |")
			continue
		}
		if len(large) > 0 {
			fewest = strconv.Itoa(slices.Min(large))
		}
		fmt.Printf(" %d–%d | %s | %d | %.0f%% | %.0f%% |\n", slices.Min(blocks), slices.Max(blocks), fewest, onA100[name].registers,
			100*t4.occupancy(onT4[name], threads), 100*a100.occupancy(onA100[name], threads))
	}
	return err
}

func printBounds() error {
	fmt.Println("\n| card | precision | method | launches | products, ms | other kernels, ms | launching, ms | step, ms |\n|---|---|---|---|---|---|---|---|")
	for _, row := range []struct {
		card
		precision engine.Precision
		method    string
	}{
		{t4, engine.Float32, "pi-acvi"}, {t4, engine.FP16, "pi-acvi"}, {t4, engine.FP16, "gda"},
		{a100, engine.Float32, "pi-acvi"}, {a100, engine.TF32, "pi-acvi"}, {a100, engine.BF16, "pi-acvi"}, {a100, engine.TF32, "gda"},
	} {
		launches, err := trace(row.card, row.method, row.precision)
		if err != nil {
			return err
		}
		var products, others float64
		for _, l := range launches {
			if moving := float64(l.Bytes) / row.bytesPerSecond; l.Flops > 0 {
				products += max(moving, l.Flops/row.flopsPerSecond[l.Precision])
			} else {
				others += moving
			}
		}
		launching := launchSeconds * float64(len(launches))
		fmt.Printf("| %s | %v | %s | %d | %.2f | %.2f | %.2f | %.2f |\n", row.name, row.precision, row.method, len(launches),
			1e3*products, 1e3*others, 1e3*launching, 1e3*(products+others+launching))
	}
	return nil
}
