package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/conformance"
	"github.com/acvi-project/acvi/internal/engine/cpu"
)

func runDoctor(t *testing.T, wantStatus int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	if status := execute(t.Context(), append([]string{"doctor", "--width", "2", "--batch", "4"}, args...), &out, &errs); status != wantStatus {
		t.Fatalf("doctor %v: status %d, want %d\n%s%s", args, status, wantStatus, &out, &errs)
	}
	return out.String(), errs.String()
}

func decodeDiagnosis(t *testing.T, text string) (d diagnosis) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestDoctorChecksTheCPU(t *testing.T) {
	out, _ := runDoctor(t, 0, "--device", "cpu", "--json")
	d := decodeDiagnosis(t, out)
	if !d.OK || len(d.Devices) != 1 || d.Devices[0].Passed <= len(conformance.Cases()) || d.Devices[0].SecondsPerStep <= 0 {
		t.Errorf("got %s", out)
	}
}

func TestDoctorRefusesBadFlags(t *testing.T) {
	for _, args := range [][]string{{"--device", "tpu"}, {"--width", "0"}, {"--batch", "-1"}, {"extra"}} {
		if out, _ := runDoctor(t, 2, args...); out != "" {
			t.Errorf("%v printed %q", args, out)
		}
	}
}

func TestPlainBuildSaysHowToGetAGPU(t *testing.T) {
	if device.Survey().GPUBuild {
		t.Skip("this is the GPU build")
	}
	if _, message := runDoctor(t, 2, "--device", "cuda"); !strings.Contains(message, "cuda/build") {
		t.Errorf("got %q", message)
	}
}

// noTanh is a device with one wrong operation.
type noTanh struct{ engine.Backend }

func (b noTanh) Map(m *engine.Map, out engine.Buffer, in []engine.Buffer) {
	if b.Backend.Map(m, out, in); strings.Contains(m.Formula.String(), "tanh") {
		b.Clamp(out, 0, 1)
	}
}

func TestDoctorReportsFaultyDevices(t *testing.T) {
	config, err := gan.Preset("paper")
	if err != nil {
		t.Fatal(err)
	}
	config.Width, config.Batch = 2, 4
	d := diagnose([]candidate{
		{flag: "wrong", open: func() (engine.Backend, error) { return noTanh{cpu.New(1)}, nil }},
		{flag: "dead", open: func() (engine.Backend, error) { return nil, errors.New("no power") }},
	}, config, io.Discard)
	for _, want := range []string{"FAILED  Map/tanh: ", "FAILED  first step against the CPU", "FAILED  opening: no power"} {
		if d.OK || !strings.Contains(d.String(), want) {
			t.Errorf("want a failure with %q, got:\n%s", want, d)
		}
	}
}
