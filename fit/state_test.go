package fit_test

import (
	"bytes"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/projection"
)

func exported(t *testing.T, trainer *fit.Trainer) []byte {
	t.Helper()
	var file bytes.Buffer
	must(0, trainer.Export(&file, fit.ExportOptions{Constraints: true}))(t)
	return file.Bytes()
}

// One trainer is looked at after every step. Another goes back to each of those states, from the end of its own run.
// Programs store states, so the names of their tensors must stay too.
func TestRestoreContinuesBitForBit(t *testing.T) {
	for _, run := range []struct {
		method  string
		set     projection.Set
		tensors string
	}{
		{"pi-acvi", box, "dual m v x y"},
		{"pi-acvi", sparse, "dual m support v x y"},
		{"pi-acvi", spectral, "dual m v x y"},
		{"i-acvi", box, "dual m v x y y_m y_v"},
		{"gda", box, "m v x"},
		{"eg", box, "ahead_m ahead_v anchor m v x"},
		{"ogda", box, "m previous v x"},
		{"lookahead", box, "m slow v x"},
		{"prune", sparse, "m support v x"},
		{"spectral-norm", spectral, "free m singular v x"},
	} {
		c, set := short(run.method, run.set), stripes(30)
		c.Steps = 12
		var states []fit.State
		var files [][]byte
		look := func(trainer *fit.Trainer) error {
			must(trainer.Diagnose())(t)
			states, files = append(states, must(trainer.State())(t)), append(files, exported(t, trainer))
			return nil
		}
		watched := start(t, normalized, c, set)
		must(0, look(watched))(t)
		finish(t, watched, look)
		last := states[c.Steps]
		if names := strings.Join(slices.Sorted(maps.Keys(last.Tensors)), " "); names != run.tensors || last.Steps != c.Steps || last.Loss != watched.Loss() {
			t.Errorf("%s ends at step %d with the loss %g and the tensors %q", run.method, last.Steps, last.Loss, names)
		}
		used := finish(t, start(t, normalized, c, set))
		if !reflect.DeepEqual(must(used.State())(t), last) {
			t.Errorf("%s: looking disturbs the run", run.method)
		}
		for step, state := range states {
			for _, resumed := range []*fit.Trainer{used, start(t, normalized, c, set)} {
				must(0, resumed.Restore(state))(t)
				if !reflect.DeepEqual(must(resumed.State())(t), state) || !bytes.Equal(exported(t, resumed), files[step]) {
					t.Fatalf("%s is not as it was at step %d", run.method, step)
				}
				if !reflect.DeepEqual(must(finish(t, resumed).State())(t), last) || !bytes.Equal(exported(t, resumed), files[c.Steps]) {
					t.Fatalf("%s, resumed at step %d, ends elsewhere", run.method, step)
				}
			}
		}
	}
}

func TestAStateThatDoesNotFitChangesNothing(t *testing.T) {
	end := func(c fit.Config) fit.State { return must(finish(t, start(t, normalized, c, stripes(30))).State())(t) }
	c := short("pi-acvi", box)
	lacking, cut := end(c), end(c)
	delete(lacking.Tensors, "dual")
	cut.Tensors["v"] = cut.Tensors["v"][1:]
	trainer := start(t, normalized, c, stripes(30))
	must(0, trainer.Step())(t)
	before := must(trainer.State())(t)
	for name, state := range map[string]fit.State{
		"another method": end(short("gda", box)), "another set": end(short("pi-acvi", spectral)), "no dual": lacking, "a short tensor": cut,
	} {
		if err := trainer.Restore(state); err == nil || !reflect.DeepEqual(must(trainer.State())(t), before) {
			t.Errorf("a state with %s: error %v, or a changed trainer", name, err)
		}
	}
}
