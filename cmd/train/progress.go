package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

const (
	barTicks      = 1000
	barWidth      = 12
	barColumns    = barWidth + 10 // with the percentage and the brackets
	barInterval   = 100 * time.Millisecond
	plainInterval = 10 * time.Second
)

// display shows a run on standard error: as a bar on a terminal, and as a line now and then elsewhere.
type display struct {
	out      io.Writer
	terminal *os.File // nil for plain lines
	bar      *progressbar.ProgressBar

	start     time.Time // of this process's first report
	startDone float64
	shown     time.Time
}

func newDisplay(out io.Writer) *display {
	d := &display{out: out}
	if wrapped, ok := out.(escaping); ok {
		out = wrapped.raw // the bar has no names, and needs its carriage returns
	}
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		d.terminal = file
	}
	return d
}

func (d *display) host() frontend.Host {
	return frontend.Host{
		Open:     func(name string, threads int) (device.Device, error) { return openDevice(name, threads, d.out) },
		Note:     d.note,
		Progress: d.progress,
	}
}

// commandHost is the host of a command that does not train.
func commandHost(cmd *cobra.Command) frontend.Host { return newDisplay(cmd.ErrOrStderr()).host() }

func (d *display) note(line string) {
	d.clear()
	fmt.Fprintln(d.out, line)
}

func (d *display) clear() {
	if d.bar != nil {
		_ = d.bar.Clear() // a run goes on without its display
	}
}

func (d *display) progress(p run.Progress) {
	now := time.Now()
	if d.start.IsZero() {
		d.start, d.startDone = now, p.Done
	}
	if p.Scored || p.Done == 1 || d.terminal == nil && now.Sub(d.shown) >= plainInterval {
		d.note(strings.Join(d.fields(p, now), "  "))
		d.shown = now
	} else if d.terminal != nil && now.Sub(d.shown) >= barInterval {
		d.drawBar(p, now)
		d.shown = now
	}
}

func (d *display) drawBar(p run.Progress, now time.Time) {
	if d.bar == nil {
		d.bar = progressbar.NewOptions(barTicks, progressbar.OptionSetWriter(d.terminal), progressbar.OptionSetWidth(barWidth),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionUseANSICodes(false))
	}
	p.Scored = false
	fields := d.fields(p, now)
	// A line that wraps cannot be redrawn, so a narrow terminal gets a terser one, and then loses the middle fields.
	text := strings.Join(fields, "  ")
	if columns, _, err := term.GetSize(int(d.terminal.Fd())); err == nil && columns > 0 {
		terse := strings.NewReplacer("step ", "", "loss ", "", "violation", "viol", "  ", " ")
		for len(text)+barColumns > columns && len(fields) > 0 {
			text = terse.Replace(strings.Join(fields, " "))
			fields = append(fields[:len(fields)/2], fields[len(fields)/2+1:]...)
		}
	}
	d.bar.Describe(text)
	_ = d.bar.Set(min(int(p.Done*barTicks), barTicks-1)) // a run goes on without its display
}

func (d *display) fields(p run.Progress, now time.Time) []string {
	step := fmt.Sprintf("step %d", p.Step)
	if p.Steps > 0 {
		step += fmt.Sprintf("/%d", p.Steps)
	}
	losses := "loss"
	for _, loss := range p.Losses {
		if _, player, several := strings.Cut(loss.Name, "_"); several {
			losses += " " + strings.ToUpper(player)
		}
		losses += fmt.Sprintf(" %.3f", p.Values[loss.Name])
	}
	fields := []string{step, losses}
	if p.Violation != nil {
		fields = append(fields, fmt.Sprintf("violation %.2g", *p.Violation))
	}
	if scores := scoreFields(p.Metrics, p.Values); p.Scored {
		fields = append(fields, scores...)
	} else if scores != nil {
		fields = append(fields, "last "+scores[0])
	}
	if p.Done > d.startDone && p.Done < 1 {
		const year = 365 * 24 * 3600.0
		left := min(now.Sub(d.start).Seconds()*(1-p.Done)/(p.Done-d.startDone), 100*year)
		fields = append(fields, (time.Duration(left)*time.Second).String()+" left")
	}
	return fields
}

// scoreFields shows those metrics that have a value.
func scoreFields(metrics []training.Metric, values map[string]float64) (fields []string) {
	for _, m := range metrics {
		if value, has := values[m.Name]; has {
			fields = append(fields, m.Label+" "+m.Text(value))
		}
	}
	return fields
}
