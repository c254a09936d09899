package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// aliases are other tools' names for our settings.
var aliases = map[string]string{
	"lr": rateShorthand, "learning_rate": rateShorthand, "lr_g": "rate_g", "lr_d": "rate_d",
	"batch_size": "batch", "batchsize": "batch",
	"dataset": "data", "data_dir": "data", "data_path": "data", "dataroot": "data",
	"output": "out", "outdir": "out", "out_dir": "out", "output_dir": "out",
	"iterations": "steps", "iters": "steps", "max_steps": "steps", "num_steps": "steps",
}

// canonical is the stored spelling of a name.
func canonical(name string) string {
	name = strings.ReplaceAll(strings.ToLower(strings.TrimLeft(strings.TrimSpace(name), "-")), "-", "_")
	return cmp.Or(aliases[name], name)
}

// FlagName spells a setting's name as its flag does.
func FlagName(name string) string { return strings.ReplaceAll(canonical(name), "_", "-") }

// Advice says how to get what another tool's setting gives, where we have none like it. It is "" for other names.
func Advice(name string) string {
	switch name = canonical(name); {
	case strings.HasSuffix(name, "epochs") || name == "epoch":
		return "training is counted in steps: give --steps N, where N is epochs × images ÷ batch, or --time 10m"
	case strings.HasPrefix(name, "resume") || name == "continue":
		return "a run is continued with: train resume DIR"
	case name == "gpu" || name == "gpus" || name == "cuda" || name == "cpu":
		return "choose with --device cpu, --device cuda or --device cuda:N"
	}
	return ""
}

// Nearest returns the known name of which name is most likely a slip, or "".
func Nearest(name string, known []string) string {
	if len(name) >= 64 || len(known) == 0 {
		return ""
	}
	nearest := slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(a, name) - levenshtein.ComputeDistance(b, name)
	})
	if levenshtein.ComputeDistance(nearest, name) > min(2, len(name)/2) {
		return ""
	}
	return nearest
}

func unknownKey(kind, name string, known []string) error {
	if advice := Advice(name); advice != "" {
		return fmt.Errorf("unknown %s %.64q; %s", kind, name, advice)
	}
	if nearest := Nearest(canonical(name), known); nearest != "" {
		return fmt.Errorf("unknown %s %q; did you mean %q?", kind, name, nearest)
	}
	return fmt.Errorf("unknown %s %.64q; choose from %s", kind, name, strings.Join(known, ", "))
}
