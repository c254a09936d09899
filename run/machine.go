package run

import (
	"cmp"
	"os"
	"runtime"
	"strings"

	"github.com/acvi-project/acvi/internal/runlog"
)

func hardware() runlog.Hardware {
	return runlog.Hardware{
		CPU:   cmp.Or(linuxProcessor(), os.Getenv("PROCESSOR_IDENTIFIER"), runtime.GOARCH),
		Cores: runtime.NumCPU(), System: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version(),
	}
}

func linuxProcessor() string {
	content, _ := os.ReadFile("/proc/cpuinfo") // absent elsewhere
	for line := range strings.Lines(string(content)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// family is a back end's name up to its details: "cpu" of "cpu (avx2, 2 threads)".
func family(device string) string {
	name, _, _ := strings.Cut(device, " ")
	name, _, _ = strings.Cut(name, ":")
	return name
}
