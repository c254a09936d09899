package run

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// adopt gives the folder a problem's data and settings, and refuses other ones than it began with.
func (f *Folder) adopt(p training.Problem, o Options) error {
	if err := f.UseData(p.Data.Describe()); err != nil {
		return err
	}
	if p.Picture == nil {
		o.GridEvery = 0
	}
	task := encode(map[string]string{"task": p.Task})
	recipe, err := runlog.Merge(p.Recipe, encode(p.Settings), task)
	if err != nil {
		return fmt.Errorf("the problem's recipe: %w", err)
	}
	var config json.RawMessage // as stored, with any settings that only the command knows
	if f.Recipe != nil {
		stored, err := runlog.Merge(task, encode(training.Common{Edition: edition.First}), f.Recipe)
		if err != nil {
			return fmt.Errorf("the checkpoint's settings: %w", err)
		}
		if err := checkSame(stored, recipe); err != nil {
			return err
		}
		config, _ = os.ReadFile(f.Path(runlog.ConfigFile)) // without it, the rest will do
	}
	f.Recipe = recipe
	f.Config, err = runlog.Merge(config, recipe, encode(o))
	return err
}

// encode is for valid settings, which always encode.
func encode[T any](value T) json.RawMessage {
	encoded, _ := json.Marshal(value)
	return encoded
}

// turnsOf has what decides the steps beside the settings, as a JSON object.
func turnsOf(p training.Problem) json.RawMessage {
	values := map[string]json.RawMessage{"fresh noise": encode(p.FreshNoise)}
	for _, player := range p.Players {
		values[player.Name+"'s rate"], values[player.Name+"'s turns"] = encode(player.Rate), encode(player.Turns)
		values[player.Name+"'s average"] = encode(player.Average)
	}
	return encode(values)
}

// checkSame names a key of two JSON objects, other than the budget, whose value has changed. A missing one counts as zero.
func checkSame(stored, given json.RawMessage) error {
	var was, now map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(stored, &was), json.Unmarshal(given, &now)); err != nil {
		return fault.Input("the checkpoint's settings cannot be read: %w", err)
	}
	isZero := func(value json.RawMessage) bool {
		return slices.Contains([]string{"null", "0", `""`, "false"}, string(value))
	}
	for _, key := range slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(was)), maps.Keys(now)))) {
		a, b := encode(was[key]), encode(now[key]) // without spaces
		if key == "steps" || bytes.Equal(a, b) || isZero(a) && isZero(b) {
			continue
		}
		advice := "undo that or start a new run"
		if slices.Contains([]string{"schedule_steps", "prune_start", "decay_start", "decay_end"}, key) && !bytes.Equal(was["steps"], now["steps"]) {
			advice = "to extend it, call Resolved with the steps that it began with, and raise Steps afterwards"
		}
		return fault.Input("%s changed from %.200s to %.200s; a run keeps the recipe that it began with, so %s", key, a, b, advice)
	}
	return nil
}
