package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
)

const (
	groupAnnotation = "group"
	helpWidth       = 120
)

// settingFlags collects the settings that a command line gives, as text.
type settingFlags struct{ given []config.Assignment }

// addSettingFlags gives a command a flag for each of the tasks' settings that include accepts.
func addSettingFlags(cmd *cobra.Command, include func(config.Option) bool, tasks ...string) *settingFlags {
	s := new(settingFlags)
	cmd.Flags().SortFlags = false
	for _, option := range config.Options(tasks...) {
		if include(option) {
			s.add(cmd, option.Flag, option)
		}
	}
	cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(config.FlagName(name))
	})
	cmd.SetUsageFunc(printGroupedUsage)
	return s
}

// add makes one flag, whose name may differ from its setting's.
func (s *settingFlags) add(cmd *cobra.Command, name string, option config.Option) {
	flag := cmd.Flags().VarPF(settingValue{s, option}, name, "", option.Help)
	flag.Annotations = map[string][]string{groupAnnotation: {option.Group}}
	if option.Switch {
		flag.NoOptDefVal = "true"
	}
}

// withBareValues gives a value to each flag that may stand alone and does. pflag's own way would refuse --flag VALUE.
func withBareValues(args []string) []string {
	args = append([]string{}, args...) // for nil, cobra would read os.Args
	for _, option := range config.Options(config.Tasks()...) {
		for i, arg := range args {
			if option.Bare != "" && arg == "--"+option.Flag && (i+1 == len(args) || strings.HasPrefix(args[i+1], "-")) {
				args[i] += "=" + option.Bare
			}
		}
	}
	return args
}

// assignments lists the flags that were given. Shorthands come first, so that the order of flags does not matter.
func (s *settingFlags) assignments() []config.Assignment {
	return slices.SortedStableFunc(slices.Values(s.given), func(a, b config.Assignment) int {
		return config.Rank(a.Name) - config.Rank(b.Name)
	})
}

// settingValue implements pflag.Value. Package config parses the text, as it does that of a config file.
type settingValue struct {
	flags  *settingFlags
	option config.Option
}

func (v settingValue) String() string { return v.option.Default }

func (v settingValue) Set(value string) error {
	v.flags.given = append(v.flags.given, config.Assignment{Name: v.option.Flag, Value: value})
	return nil
}

func (v settingValue) Type() string {
	if v.option.Switch {
		return "bool"
	}
	return v.option.Value
}

// printGroupedUsage is cobra's usage text, with the flags under headings when there are many.
func printGroupedUsage(cmd *cobra.Command) error {
	var titles []string
	groups, count := map[string]*pflag.FlagSet{}, 0
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			count++
		}
	})
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		title := "Flags"
		if group := flag.Annotations[groupAnnotation]; group != nil && count > 20 {
			title = group[0]
		}
		if groups[title] == nil {
			titles, groups[title] = append(titles, title), pflag.NewFlagSet(title, pflag.ContinueOnError)
			groups[title].SortFlags = false
		}
		groups[title].AddFlag(flag)
	})
	text := fmt.Sprintf("Usage:\n  %s\n\nExamples:\n%s\n", cmd.UseLine(), cmd.Example)
	for _, title := range titles {
		text += fmt.Sprintf("\n%s:\n%s", title, groups[title].FlagUsagesWrapped(helpWidth))
	}
	_, err := fmt.Fprint(cmd.OutOrStderr(), text)
	return err
}

// addSourceFlags gives a command that reads a run its flags for the checkpoint, the device and moved inputs.
// The function that it returns names the checkpoint in a folder.
func addSourceFlags(cmd *cobra.Command, more ...sourceOption) func(dir string) runs.Source {
	checkpoint := cmd.Flags().String("checkpoint", "last", "the checkpoint's `NAME`: last, best (by its score) or a step")
	given := addSettingFlags(cmd, func(o config.Option) bool { return o.Flag == "device" || o.Flag == "threads" }, config.Tasks()...)
	more = append(more, sourceOption{"constraints-file", "constraints-file", "FILE", "the run's constraints, if their file has moved"})
	for _, option := range more {
		given.add(cmd, option.flag, config.Option{Flag: option.setting, Value: option.value, Help: option.help})
	}
	return func(dir string) runs.Source {
		return runs.Source{Dir: dir, Checkpoint: *checkpoint, Changes: given.assignments()}
	}
}

type sourceOption struct{ flag, setting, value, help string }
