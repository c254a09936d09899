package runlog

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
)

// Metric describes a number that a run logs: a loss, or a score of the delivered weights.
type Metric struct {
	Name           string `json:"name"`  // its key in the log, such as "fid"
	Label          string `json:"label"` // what people call it, such as "FID"
	HigherIsBetter bool   `json:"higher_is_better,omitempty"`
	Percent        bool   `json:"percent,omitempty"` // it is a share, and is shown as a percentage
	Player         string `json:"player,omitempty"`  // of a loss: the title of the player that lowers it
}

// Cost ranks values: less is better. For an accuracy it is the error rate.
func (m Metric) Cost(value float64) float64 {
	if m.HigherIsBetter {
		return 1 - value
	}
	return value
}

// Text writes a value for people.
func (m Metric) Text(value float64) string {
	switch {
	case m.Percent:
		return fmt.Sprintf("%.2f%%", 100*value)
	case value > -0.01 && value < 0.01 && value != 0:
		return fmt.Sprintf("%.2e", value)
	}
	return fmt.Sprintf("%.3f", value)
}

// Values holds losses and scores under the names of their metrics. In JSON they stand beside an object's other keys.
type Values map[string]float64

// CheckNames refuses metrics whose names would clash in a log, in a run's result or in a report's tables.
func CheckNames(metrics []Metric) error {
	taken := strings.Fields("step gradients seconds violation active residual samples classifier data warnings density lipschitz layers " +
		"unbounded certified dir status task method device steps seconds_per_step max_violation best " +
		"run setting seed seeds finished left_out in_means reached best_fid target_fid")
	for _, m := range metrics {
		if m.Name == "" || slices.Contains(taken, strings.ToLower(m.Name)) {
			return fault.Input("a metric is named %q; give it a name other than these: %s", m.Name, strings.Join(taken, ", "))
		}
		taken = append(taken, strings.ToLower(m.Name))
	}
	return nil
}

// nameMetrics gives a run of d8bfdcd or ccd4c95 the metrics that those releases did not list.
func (d *Description) nameMetrics(task string) {
	if task == "fit" {
		d.Losses = []Metric{{Name: "loss", Label: "Cross-entropy", Player: "classifier"}}
		d.Metrics = []Metric{{Name: "accuracy", Label: "Accuracy", HigherIsBetter: true, Percent: true}}
		return
	}
	d.Losses = []Metric{{Name: "loss_d", Label: "Discriminator loss", Player: "discriminator"}, {Name: "loss_g", Label: "Generator loss", Player: "generator"}}
	d.Metrics = []Metric{
		{Name: "fid", Label: "FID"}, {Name: "is", Label: "IS", HigherIsBetter: true},
		{Name: "class_accuracy", Label: "Read as its class", HigherIsBetter: true, Percent: true},
	}
}

// Join encodes a struct with some values beside its own keys.
func Join[T any](object T, values Values) ([]byte, error) {
	own, err := json.Marshal(object)
	if err != nil || len(values) == 0 {
		return own, err
	}
	more, err := json.Marshal(values)
	if err != nil {
		return nil, err
	}
	return append(append(own[:len(own)-1], ','), more[1:]...), nil
}

// Merge makes one JSON object of several, any of which may be nil, with a line for each key. Of equal keys, the last counts.
func Merge(objects ...json.RawMessage) (json.RawMessage, error) {
	all := map[string]json.RawMessage{}
	for _, object := range objects {
		if err := json.Unmarshal(object, &all); object != nil && (err != nil || all == nil) {
			return nil, fault.Input("%.60q is not a JSON object", object)
		}
	}
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(all)) {
		name, _ := json.Marshal(key)       // text always encodes
		value, _ := json.Marshal(all[key]) // on one line
		lines = append(lines, fmt.Sprintf("\n  %s: %s", name, value))
	}
	return fmt.Appendf(nil, "{%s\n}\n", strings.Join(lines, ",")), nil
}

// Split is the inverse of Join. It returns the numbers under keys that are not the struct's.
func Split[T any](content []byte, object *T) (Values, error) {
	var rest map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(content, object), json.Unmarshal(content, &rest)); err != nil {
		return nil, err
	}
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		delete(rest, key)
	}
	values := Values{}
	for key, text := range rest {
		if value, err := strconv.ParseFloat(string(text), 64); err == nil {
			values[key] = value
		}
	}
	return values, nil
}
