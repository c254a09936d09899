package compare

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/runlog"
)

// Pending is the status of a run that has not started, or whose budget or scoring has changed since it finished.
const Pending runlog.Status = "pending"

// Outcome is where one run stands.
type Outcome struct {
	Name   string        `json:"name"`
	Dir    string        `json:"dir"`
	Status runlog.Status `json:"status"`
	Steps  int           `json:"steps"`
	Error  string        `json:"error,omitempty"`
}

// task is a job with what its folder already holds.
type task struct {
	Outcome
	settings config.Settings
	started  bool
	changes  []config.Assignment // that bring a started run to the job's settings
	err      error
}

// survey reads the folders of the shard's runs. It refuses, before anything is trained, data that cannot be read and
// runs that are not the planned ones.
func (c *Comparison) survey(ctx context.Context) ([]*task, error) {
	if info, err := os.Stat(c.Dir); err == nil && !info.IsDir() || runlog.IsRun(c.Dir) {
		return nil, fault.Input("%q is a file or a single run; choose a new folder for --out", c.Dir)
	}
	if err := outfile.Check(filepath.Join(c.Dir, runlog.ReportFile), outfile.Report); err != nil {
		return nil, err
	}
	var tasks []*task
	hashes := dataHashes{}
	for _, job := range c.Jobs {
		if !c.Shard.holds(job) {
			continue
		}
		t := &task{Outcome: Outcome{Name: job.Name, Dir: filepath.Join(c.Dir, job.Name), Status: Pending}, settings: job.Settings}
		description, _ := runlog.ReadDescription(t.Dir) // a run that has not begun has none
		hash, err := hashes.of(ctx, job.Settings.Data, description.Data.ReadBy())
		if err != nil {
			return nil, err
		}
		if t.started = runlog.IsRun(t.Dir); t.started {
			if err := t.reconcile(hash); err != nil {
				return nil, err
			}
		}
		tasks = append(tasks, t)
	}
	return tasks, nil
}

// dataHashes reads each data set once for each edition that the runs use.
type dataHashes map[dataSource]string

type dataSource struct {
	path    string
	edition int
}

func (h dataHashes) of(ctx context.Context, path string, edition int) (string, error) {
	source := dataSource{path, edition}
	if h[source] == "" {
		set, err := data.Load(ctx, path, data.Options{Edition: edition})
		if err != nil {
			return "", err
		}
		h[source] = set.Hash()
		h[dataSource{path, set.Edition}] = h[source]
	}
	return h[source], nil
}

// reconcile finds what differs between the stored run and the job. A damaged run is left for Resume to report, so that
// it fails alone.
func (t *task) reconcile(dataHash string) error {
	description, descriptionErr := runlog.ReadDescription(t.Dir)
	stored, storedErr := config.Resolve(filepath.Join(t.Dir, runlog.ConfigFile), nil)
	if descriptionErr != nil || storedErr != nil {
		return nil //nolint:nilerr // see above
	}
	conflict := func(format string, args ...any) error {
		return fault.Input("%q %s; give the settings that it has, or another --out", t.Dir, fmt.Sprintf(format, args...))
	}
	if description.Data.Hash != dataHash {
		return conflict("was trained on other images (%q)", description.Data.Name)
	}
	if steps := t.settings.Steps(); steps > 0 && steps < description.Step {
		return conflict("is at step %d, past --steps %d", description.Step, steps)
	}
	was, now := stored.Texts(), t.settings.Texts()
	resumable := map[string]bool{}
	for _, option := range config.Options(t.settings.Task) {
		resumable[option.Flag] = option.Resumable
	}
	t.Status, t.Steps, t.Error = description.Status, description.Step, description.Error
	for _, name := range slices.Sorted(maps.Keys(now)) {
		budget := name == "steps" || name == "time" // Resume drops the half of a budget that is not given
		switch {
		case name == "preset" || name == "edition" || name == "out" || name == "device" || name == "threads":
		case name == "precision" && now[name] == "auto": // the run holds what that resolved to
		case was[name] != now[name] && !resumable[name]:
			return conflict("has %s %.80s, not %.80s", name, was[name], now[name])
		case was[name] != now[name] || budget:
			t.changes = append(t.changes, config.Assignment{Name: name, Value: now[name]})
			if was[name] != now[name] && name != "data" && t.Status == runlog.Finished {
				t.Status = Pending
			}
		}
	}
	return nil
}
