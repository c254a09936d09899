package tensorboard

import (
	"bytes"
	"encoding/hex"
	"image"
	"image/color"
	"image/png"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/acvi-project/acvi/internal/runlog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestFrameMatchesAnotherImplementation(t *testing.T) {
	// From TFRecordsBuilder.buildTFRecords of the npm package @roboflow/tfrecords 1.0.4.
	const want = "11000000000000009d6db52e636f6e73747261696e65642067616d6573ac0a4100"
	if got := hex.EncodeToString(frame(message("constrained games"))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestMessagesMatchTensorBoards(t *testing.T) {
	// From Event(wall_time=1002.5, step=300, …).SerializeToString() of TensorBoard 2.22.
	grey := image.Config{ColorModel: color.GrayModel, Width: 30, Height: 20}
	for want, what := range map[string]message{
		"1a0d627261696e2e4576656e743a32": fileVersion(),
		"3a020801":                       sessionStart(),
		"2a140a080a0161150000c03f0a080a016215000080be": summary(scalar("a", 1.5), scalar("b", -0.25)),
		"2a120a100a0173220b0814101e18012203706e67":     summary(picture("s", grey, []byte("png"))),
	} {
		if got := hex.EncodeToString(event(1002.5, 300, what)); got != "090000000000548f4010ac02"+want {
			t.Errorf("got %s, want it to end in %s", got, want)
		}
	}
}

// expectEvents checks that the run's only event file has the two opening events and then these, and returns its path.
func expectEvents(t *testing.T, run *runlog.Run, events ...message) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(run.Dir, runlog.TensorBoardDir, "*tfevents*.acvi"))
	if err != nil || len(paths) != 1 {
		t.Fatalf("event files: %v, %v", paths, err)
	}
	got, err := os.ReadFile(paths[0])
	must(t, err)
	var want []byte
	for _, e := range append([]message{event(1000, 0, fileVersion()), event(1000, 0, sessionStart())}, events...) {
		want = append(want, frame(e)...)
	}
	if !bytes.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	return paths[0]
}

var described = runlog.Description{
	Started: time.Unix(1000, 0),
	Losses:  []runlog.Metric{{Name: "loss_d", Player: "discriminator"}, {Name: "loss_g", Player: "generator"}},
	Metrics: []runlog.Metric{{Name: "fid"}, {Name: "is"}, {Name: "class_accuracy"}},
}

func TestEventsReadBack(t *testing.T) {
	run := &runlog.Run{Dir: t.TempDir(), Description: described}
	var grid bytes.Buffer
	must(t, png.Encode(&grid, image.NewGray(image.Rect(0, 0, 30, 20))))
	gridPath := filepath.Join(run.Dir, "grid.png")
	must(t, os.WriteFile(gridPath, grid.Bytes(), 0o666))

	w, err := Open(run)
	must(t, err)
	must(t, w.Record(runlog.Record{
		Step: 300, Seconds: 2.5, Values: runlog.Values{"loss_d": 1.5, "loss_g": -0.25, "fid": 4.5, "is": 8},
		Constraints: &runlog.Constraints{Violation: 0.125, Active: 7, Residual: 3},
		Scores:      &runlog.Scores{Classifier: "0123456789abcdef"},
	}))
	must(t, w.Grid(runlog.Grid{Step: 300, Path: gridPath}))
	must(t, w.Grid(runlog.Grid{Step: 301, Path: gridPath + ".missing"}))
	expectEvents(t, run, // before Close, as TensorBoard would
		event(1002.5, 300, summary(
			scalar("loss/discriminator", 1.5), scalar("loss/generator", -0.25),
			scalar("constraints/violation", 0.125), scalar("constraints/active", 7), scalar("constraints/residual", 3),
			scalar("scores-0123456789ab/fid", 4.5), scalar("scores-0123456789ab/is", 8))),
		event(1002.5, 300, summary(picture("samples", image.Config{ColorModel: color.GrayModel, Width: 30, Height: 20}, grid.Bytes()))))
	must(t, w.Close())
}

func TestResumeDropsDiscardedStepsAndATornEvent(t *testing.T) {
	run := &runlog.Run{Dir: t.TempDir(), Records: []runlog.Record{{Step: 1, Values: runlog.Values{"loss_d": 1, "loss_g": 0}}, {Step: 2, Values: runlog.Values{"loss_d": 2, "loss_g": 0}}, {Step: 3, Values: runlog.Values{"loss_d": 0, "loss_g": 0}}}}
	run.Description = described
	losses := func(step int, d float64) message {
		return event(1000, step, summary(scalar("loss/discriminator", d), scalar("loss/generator", 0)))
	}
	w, err := Open(run)
	must(t, err)
	must(t, w.Close())
	before := expectEvents(t, run, losses(1, 1), losses(2, 2), losses(3, 0))
	info, err := os.Stat(before)
	must(t, err)
	must(t, os.Truncate(before, info.Size()-3))
	foreign := filepath.Join(filepath.Dir(before), "events.out.tfevents.1.laptop")
	must(t, os.WriteFile(foreign, nil, 0o666))

	run.Records = run.Records[:1]
	w, err = Open(run)
	must(t, err)
	must(t, w.Record(runlog.Record{Step: 2, Values: runlog.Values{"loss_d": 5, "loss_g": 0}}))
	must(t, w.Close())

	after := expectEvents(t, run, losses(1, 1), losses(2, 5))
	if after <= before {
		t.Errorf("%s does not sort after %s", after, before)
	}
	if _, err := os.Stat(foreign); err != nil {
		t.Errorf("another program's file was removed: %v", err)
	}
}
