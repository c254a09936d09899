package config

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/training"
)

// Option describes one setting, for flags and help.
type Option struct {
	Flag    string // the name, with dashes
	Group   string
	Value   string // what the help calls the value, such as N
	Help    string
	Default string // under the default preset; "" when there is nothing to show
	Switch  bool   // takes no value on the command line
	Bare    string // the value of a flag that is given without one, if it may be
	// Resumable settings may be given again when a run is resumed.
	Resumable bool
}

// A shorthand sets other settings and is not stored itself.
const (
	constraintsShorthand = "constraints"
	rateShorthand        = "rate"
)

// groups are the headings of the help. A setting without one is under the last.
var groups = []string{"Run", "Constraints", "Networks", "Optimizer", "Method", "Scores and files"}

var generalChoices = map[string][]string{"method": training.Methods(), "optimizer": optim.Optimizers()}

// Options lists every setting and shorthand of some tasks, in the order of the help. Where tasks have the same one,
// the first gives its help and default.
func Options(tasks ...string) (options []Option) {
	add := func(option Option) {
		if !slices.ContainsFunc(options, func(o Option) bool { return o.Flag == option.Flag }) {
			options = append(options, option)
		}
	}
	add(Option{
		Flag: constraintsShorthand, Group: "Constraints", Value: "N|FILE",
		Help: "N random inequalities a network, or instead a safetensors, JSON or YAML file's",
	})
	for _, task := range tasks {
		defaults, _ := Defaults(task, "default") // every task has that preset
		if !defaults.field(rateShorthand).IsValid() {
			add(Option{Flag: rateShorthand, Group: "Optimizer", Value: "X", Help: "learning rate of every network"})
		}
		for _, f := range defaults.fields() {
			option := Option{
				Flag: FlagName(f.Key), Group: cmp.Or(f.Tag("group"), groups[len(groups)-1]), Value: f.Arg(), Help: f.Tag("help"),
				Default: shown(f.Value), Switch: f.Value.Kind() == reflect.Bool, Bare: f.Tag("bare"), Resumable: f.IsResumable(),
			}
			if choices := slices.Concat(defaults.kind().choices[f.Key], generalChoices[f.Key]); choices != nil {
				option.Help += ": " + strings.Join(choices, ", ")
			}
			add(option)
		}
	}
	slices.SortStableFunc(options, func(a, b Option) int { return slices.Index(groups, a.Group) - slices.Index(groups, b.Group) })
	return options
}

// MethodUses reports whether a setting has any effect under a method.
func MethodUses(method, name string) bool {
	f, known := setting.Find(setting.Fields(training.Settings{}), canonical(name))
	return !known || f.UsedBy(method)
}

// shown writes a scalar as a flag would take it, and a zero value as "".
func shown(value reflect.Value) string {
	if !value.IsValid() || value.IsZero() {
		return ""
	}
	if marshaler, ok := value.Interface().(encoding.TextMarshaler); ok {
		text, _ := marshaler.MarshalText() // Duration's never fails
		return string(text)
	}
	return fmt.Sprint(value.Interface())
}
