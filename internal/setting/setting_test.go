package setting

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/fault"
)

type example struct {
	Width int     `json:"width" check:"[1,256]"`
	Beta2 float64 `json:"beta2" check:"(0,1)" help:"a decay"`
	Init  string  `json:"init,omitempty" check:"|normal|uniform"`
}

func TestAFieldInheritsOnlyTheTagsThatItLacks(t *testing.T) {
	fields := Inherit(Fields(struct {
		Decay float64 `json:"beta2" help:"its own"`
		Other int     `json:"other"`
	}{}), Fields(example{}))
	if got := []string{fields[0].Tag("help"), fields[0].Tag("check"), fields[1].Tag("check")}; !slices.Equal(got, []string{"its own", "(0,1)", ""}) {
		t.Errorf("got %q", got)
	}
}

func TestChecksNameTheSettingAndItsRange(t *testing.T) {
	for want, config := range map[string]example{
		"width is 257, but must be from 1 to 256":     {Width: 257},
		"beta2 is 1, but must be above 0 and below 1": {Width: 256, Beta2: 1},
		"beta2 is 0, but":   {Width: 1},
		"beta2 is NaN, but": {Width: 1, Beta2: math.NaN()},
		`unknown init "x"; choose one of normal, uniform`: {Width: 1, Beta2: 0.5, Init: "x"},
	} {
		if err := Check(config); !fault.IsInput(err) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
