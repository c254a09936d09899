package gan

import (
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
)

func paperRecipe() Config {
	c, _ := Preset("paper")
	return c
}

func TestPaperPresetNeverChanges(t *testing.T) {
	c := must(Preset("paper"))(t)
	pinned := c
	check(t, json.Unmarshal([]byte(`{
		"method": "pi-acvi", "width": 64, "batch": 50, "init": "pytorch", "shared_pass": false,
		"optimizer": "adam", "rate_g": 1e-3, "rate_d": 1e-3, "beta1": 0.05, "beta2": 0.999, "ramp": 0, "decay_end": 0,
		"beta": 0.5, "warmup": 500, "inner": 20, "average": 0, "random_rows": 100, "projection": "greedy"
	}`), &pinned))
	if !reflect.DeepEqual(c, pinned) {
		t.Errorf("got %+v, want %+v", c, pinned)
	}
}

func TestPresetsAreValid(t *testing.T) {
	for _, name := range Presets() {
		check(t, must(Preset(name))(t).Validate())
	}
	_, err := Preset("fast")
	wantInputError(t, err, "default, paper")
}

func TestValidateNamesEveryBadSetting(t *testing.T) {
	bad := map[reflect.Kind][]reflect.Value{
		reflect.String:  {reflect.ValueOf("other")},
		reflect.Int:     {reflect.ValueOf(-1), reflect.ValueOf(math.MaxInt)},
		reflect.Float64: {reflect.ValueOf(-1.0), reflect.ValueOf(math.NaN()), reflect.ValueOf(math.Inf(1))},
	}
	for field := range reflect.TypeFor[Config]().Fields() {
		name, optional, _ := strings.Cut(field.Tag.Get("json"), ",")
		if optional != "" {
			continue
		}
		for _, value := range bad[field.Type.Kind()] {
			c := paperRecipe()
			reflect.ValueOf(&c).Elem().FieldByIndex(field.Index).Set(value)
			wantInputError(t, c.Validate(), name)
		}
	}
	c := paperRecipe()
	c.Batch = 4096
	wantInputError(t, c.Validate(), "at most 2048")
	c.Batch, c.DecayStart, c.DecayEnd = 1, 5, 5
	wantInputError(t, c.Validate(), "after decay_start")
}

func TestNewRefusesOtherImages(t *testing.T) {
	for _, set := range []*data.Set{nil, {}, {Side: 28, Channels: 1}, noiseImages(30, 1), noiseImages(28, 2)} {
		_, err := New(tiny("gda"), set, nil)
		wantInputError(t, err, "images")
	}
}
