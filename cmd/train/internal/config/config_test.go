package config

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/run"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectInputError(t *testing.T, err error, phrase string) {
	t.Helper()
	if !fault.IsInput(err) || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want an input error with %q", err, phrase)
	}
}

func fileWith(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o666))
	return path
}

func TestPresetThenFileThenFlags(t *testing.T) {
	file := fileWith(t, "c.yaml", "rate_d: 0.25\nrate: 0.5\npreset: default\nwidth: 8\nbatch: 9\n")
	got, err := Resolve(file, []Assignment{{"batch", "10"}, {"preset", "paper"}})
	must(t, err)
	want, _ := Defaults("gan", "paper")
	ganOf(want).RateG, ganOf(want).RateD, ganOf(want).Width, ganOf(want).Batch = 0.5, 0.25, 8, 10
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestTimeLiftsOnlyThePresetsSteps(t *testing.T) {
	for content, steps := range map[string]int{"time: 10m": 0, "time: 10m\nsteps: 7": 7} {
		if s, err := Resolve(fileWith(t, "c", content), nil); err != nil || ganOf(s).Steps != steps || s.Time != run.Duration(10*time.Minute) {
			t.Errorf("%q: %d steps in %v, error %v", content, ganOf(s).Steps, s.Time, err)
		}
	}
}

func TestOnlyThePresetsRowsYieldToASparseSet(t *testing.T) {
	sparse := Assignment{"generator", "{sparse: {density: 0.1}}"}
	if s, err := Resolve("", []Assignment{sparse}); err != nil || ganOf(s).RandomRows != 0 {
		t.Errorf("%d rows, error %v", ganOf(s).RandomRows, err)
	}
	for _, name := range []string{"random-rows", "constraints"} {
		_, err := Resolve("", []Assignment{{name, "100"}, sparse})
		expectInputError(t, err, "--random-rows 0")
	}
}

func TestASparseGeneratorImpliesItsPreset(t *testing.T) {
	given := []Assignment{{"generator", "{sparse: {density: 0.1}}"}, {"rate-g", "0.002"}}
	sparse, _ := Defaults("gan", "sparse")
	if s, err := Resolve("", given); err != nil || ganOf(s).RateD != ganOf(sparse).RateD || ganOf(s).RateG != 0.002 {
		t.Errorf("preset %s, rates %v and %v, error %v", s.Preset, ganOf(s).RateG, ganOf(s).RateD, err)
	}
	if s, err := Resolve("", append(given, Assignment{"preset", "default"})); err != nil || ganOf(s).RateD == ganOf(sparse).RateD {
		t.Errorf("a named preset gave the rate %v, error %v", ganOf(s).RateD, err)
	}
}

var sameConfigs = []string{
	"steps: 1e3\neval-every: 5\nseed: 18446744073709551615\nshared_pass: no\ndata: 😀\ngenerator:\n  boxes: {upper: .5, layers: 0}\n",
	"---\r\nSteps: '1000' # enough\r\neval_every: &n 5\r\nseed: 18446744073709551615\r\nshared_pass: False\r\ndata: 😀\r\nclassifier:\r\n" +
		"generator: {boxes: [{upper: 0.5, layers: ['0']}]}\r\n---\r\n",
	"\ufeff{\n\t\"steps\": 1000.0, \"eval_every\": 5, \"seed\": 18446744073709551615, \"shared_pass\": false, \"classifier\": null,\n" +
		"\t\"data\": \"\\ud83d\\ude00\", \"generator\": {\"boxes\": [{\"upper\": 5e-1, \"layers\": [\"0\"]}]}\n}",
}

func TestSpellingsOfOneConfig(t *testing.T) {
	want, _ := Defaults("gan", "default")
	ganOf(want).Steps, want.EvalEvery, ganOf(want).Seed, ganOf(want).SharedPass, want.Data = 1000, 5, 1<<64-1, false, "😀"
	ganOf(want).Generator.Boxes = []projection.Box{{Upper: new(0.5), Layers: []string{"0"}}}
	written, err := want.JSON()
	must(t, err)
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(sameConfigs[0])) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, content := range append([]string{string(written), string(wide)}, sameConfigs...) {
		if got, err := Resolve(fileWith(t, "c", content), nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v, error %v", content, got, err)
		}
	}
}

var badConfigs = map[string]string{
	"width: 8\nstpes: 5":                         `line 2: unknown setting "stpes"; did you mean "steps"?`,
	"generator:\n  boxes:\n  - uper: 1":          `line 3: unknown key of generator.boxes "uper"`,
	"{\"data\": \"\\ud83d\\ude00\",\n\"zz\": 1}": `line 2: unknown setting "zz"; choose from`,
	"eval_every: 1\neval-every: 2":               "given twice",
	"rate: 0,001":                                `"0,001" is not a finite number`,
	"rate: .nan":                                 "not a finite number",
	"steps: 2.000":                               "could mean thousands",
	"steps: 1e30":                                "out of range",
	"seed: -1":                                   "out of range",
	"steps: [1, 2]":                              "takes one value",
	"steps: 0":                                   "no time budget",
	"keep: 1":                                    "keep is 1",
	"time: 10":                                   "not a length of time",
	"preset: fast":                               "unknown preset",
	"out: \xd1\xe0\xeb\xe0":                      "save it as UTF-8",
	"generator:\n\tl2: {radius: 1}":              "spaces, not tabs",
	"```yaml\nsteps: 5\n```":                     "backticks",
	"seed:\u00a01\nsteps: 5":                     "no-break spaces",
	"{\n\t\"seed\": 1,\n\t// a: b\n\t\"steps\": 5\n}": "comments with #",
	`{"data": "C:\Users\me"}`:                         "backslash twice",
	"{\"data\": \"\x95\x5c\x83\"}":                    "not UTF-8",
	"steps = 5":                                       "keys with values",
	"# nothing":                                       "holds no settings",
	`{"steps": 5`:                                     "neither JSON nor YAML",
	"steps: 5\n---\nsteps: 6":                         "more text follows",
	"generator: &a {boxes: *a}":                       "unknown key",
	"generator: {equalities: {b: [1, ~]}}":            "item 2 is empty",
}

func TestBadConfigsAreExplained(t *testing.T) {
	for content, want := range badConfigs {
		_, err := Resolve(fileWith(t, "c", content), nil)
		expectInputError(t, err, want)
	}
}

func TestWindowsCodePageIsTakenWhenThePathExists(t *testing.T) {
	file := fileWith(t, "c.yaml", "# r\xe9glages\ndata: caf\xe9\n")
	images := filepath.Join(filepath.Dir(file), "café")
	must(t, os.Mkdir(images, 0o777))
	if s, err := Resolve(file, nil); err != nil || s.Data != images {
		t.Errorf("got %q, error %v", s.Data, err)
	}
}

func TestAliasesCannotBlowAFileUp(t *testing.T) {
	many := func(item string) string { return strings.Repeat(item+",", 3000) }
	_, err := Resolve(fileWith(t, "c", "generator: {equalities: {a: [&r ["+many("1")+"],"+many("*r")+"]}}"), nil)
	expectInputError(t, err, "too many values")
}

func TestConstraintsShorthand(t *testing.T) {
	sets := fileWith(t, "sets.yml", "discriminator: {inequalities: {file: rows.bin}}")
	rows := filepath.Join(filepath.Dir(sets), "rows.bin")
	must(t, os.WriteFile(rows, nil, 0o666))
	s, err := Resolve("", []Assignment{{"constraints", sets}})
	if err != nil || ganOf(s).RandomRows != 0 || ganOf(s).Discriminator.Inequalities[0].File != rows {
		t.Errorf("got %+v, error %v", s, err)
	}
	if err := s.Set("constraints", rows); err != nil || ganOf(s).ConstraintsFile != rows {
		t.Errorf("got %q, error %v", ganOf(s).ConstraintsFile, err)
	}
	if err := s.Set("constraints", "7"); err != nil || ganOf(s).RandomRows != 7 || ganOf(s).ConstraintsFile != "" {
		t.Errorf("got %+v, error %v", s, err)
	}
	expectInputError(t, s.Set("constraints", fileWith(t, "c.json", `{"steps": 1}`)), `unknown key of constraints "steps"`)
}

func TestEverySettingHasHelpAndTakesItsDefault(t *testing.T) {
	want, _ := Defaults("gan", "default")
	got := want.Clone()
	for _, option := range Options("gan") {
		if option.Help == "" {
			t.Errorf("--%s has no help", option.Flag)
		}
		if option.Default != "" {
			must(t, got.Set(option.Flag, option.Default))
		}
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

// FuzzConfig checks that whatever is accepted can be stored, and reads back the same.
func FuzzConfig(f *testing.F) {
	for _, content := range sameConfigs {
		f.Add([]byte(content))
	}
	for content := range badConfigs {
		f.Add([]byte(content))
	}
	load := func(content []byte) (Settings, error) {
		s, _ := Defaults("gan", "default")
		c, err := parseFile("fuzz", content)
		if err != nil {
			return s, err
		}
		if c.scalar(constraintsShorthand) != "" {
			return s, fault.Input("this could name any file of the machine")
		}
		return s, c.apply(&s)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		s, err := load(content)
		if err != nil {
			expectInputError(t, err, "")
			return
		}
		first, err := s.JSON()
		must(t, err)
		again, err := load(first)
		must(t, err)
		second, err := again.JSON()
		must(t, err)
		if !bytes.Equal(first, second) {
			t.Fatalf("%s\nreads back as\n%s", first, second)
		}
	})
}

func ganOf(s Settings) *GAN { return s.Own.(*GAN) }
