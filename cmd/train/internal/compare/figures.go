package compare

import (
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/fault"
)

// figure is a ready-made comparison.
type figure struct {
	name     string
	variants []variant
	seeds    []uint64
	shared   []config.Assignment
}

var defaultFigure = figure{variants: []variant{{method: "pi-acvi"}, {method: "gda"}, {method: "eg"}}, seeds: []uint64{0, 1, 2}}

// figures are the MNIST experiments of Chavdarova et al. (ICLR 2024): one in the main text and two in the appendix.
var figures = []figure{
	{"paper-methods", append(warmups(100, 500), variant{method: "gda"}, variant{method: "eg"}), []uint64{0, 1, 2, 3}, paperSettings(20)},
	{"paper-warmup", warmups(20, 50, 100, 200, 400, 600, 800, 1000), []uint64{0, 1}, paperSettings(10)},
	{"paper-inner", append(warmups(400), variant{method: "gda"}), []uint64{0, 1}, paperSettings(10)},
}

func warmups(steps ...int) []variant {
	variants := make([]variant, len(steps))
	for i, n := range steps {
		variants[i] = variant{"pi-acvi", []config.Assignment{{Name: "warmup", Value: strconv.Itoa(n)}}}
	}
	return variants
}

func paperSettings(inner int) []config.Assignment {
	return []config.Assignment{{Name: "preset", Value: "paper"}, {Name: "inner", Value: strconv.Itoa(inner)}, {Name: "eval-every", Value: "100"}}
}

// Figures lists the ready-made comparisons.
func Figures() []string {
	names := make([]string, len(figures))
	for i, f := range figures {
		names[i] = f.name
	}
	return names
}

func findFigure(name string) (figure, error) {
	for _, f := range append([]figure{defaultFigure}, figures...) {
		if f.name == name {
			return f, nil
		}
	}
	return figure{}, fault.Input("unknown figure %q; choose one of %s", name, strings.Join(Figures(), ", "))
}
