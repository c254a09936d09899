package eval

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"text/tabwriter"

	"gonum.org/v1/gonum/stat"

	"github.com/acvi-project/acvi/internal/digits"
)

// Result is a full evaluation under one classifier.
type Result struct {
	Score
	Metrics []Metric    `json:"metrics"`
	Classes ClassShares `json:"classes"`
	Nearest []Match     `json:"nearest"` // the samples closest to a training image, closest first
	Side    int         `json:"side"`    // of the images in Nearest
	// Features is for the caller to set, from Classifier.Features.
	Features string `json:"features,omitempty"`
}

// Metric is one measure of the samples, beside what real images score.
type Metric struct {
	// Key is fid, is, kid, precision, recall, density, coverage, class_entropy, class_distance, nearest_distance or,
	// for samples with labels, class_accuracy.
	Key string `json:"key"`
	Estimate
	HeldOut *Estimate `json:"held_out,omitempty"`
}

// Estimate is a value measured on a number of samples.
type Estimate struct {
	Value float64 `json:"value"`
	// Error is the standard error over new draws of the samples; the real images stay fixed.
	// It is 0 where it is not computed: for FID in over 512 features, or against a file of statistics.
	Error   float64 `json:"error"`
	Samples int     `json:"samples"`
}

// ClassShares holds the share of each predicted class.
type ClassShares struct {
	Names    []string  `json:"names,omitempty"`
	Samples  []float64 `json:"samples"`
	Training []float64 `json:"training"`
	HeldOut  []float64 `json:"held_out,omitempty"`
}

// Name returns a class's name, or else its number.
func (c ClassShares) Name(class int) string {
	if 0 <= class && class < len(c.Names) {
		return c.Names[class]
	}
	return strconv.Itoa(class)
}

func meanOf(values []float64) Estimate {
	mean, variance := stat.MeanVariance(values, nil)
	return Estimate{Value: mean, Error: math.Sqrt(max(variance, 0) / float64(len(values))), Samples: len(values)}
}

// String returns "value ± error", rounded to the error's second digit, or the value alone if the error is 0.
func (e Estimate) String() string {
	if e.Error == 0 {
		return digits.Three(e.Value)
	}
	return digits.PlusMinus(e.Value, e.Error)
}

// maxShownClasses is the most classes whose shares are printed.
const maxShownClasses = 100

var metricNames = map[string]struct{ name, better string }{
	"fid":              {"FID", "lower"},
	"is":               {"IS", "higher"},
	"kid":              {"KID", "lower"},
	"precision":        {"Precision", "higher"},
	"recall":           {"Recall", "higher"},
	"density":          {"Density", "higher"},
	"coverage":         {"Coverage", "higher"},
	"class_entropy":    {"Class entropy (bits)", "higher"},
	"class_distance":   {"Class distance", "lower"},
	"class_accuracy":   {"Read as its class", "higher"},
	"nearest_distance": {"Nearest training image", "like held-out"},
}

// Name returns the metric's name for people.
func (m Metric) Name() string {
	if known, ok := metricNames[m.Key]; ok {
		return known.name
	}
	return m.Key
}

// Better says in a word or two which values are good.
func (m Metric) Better() string { return metricNames[m.Key].better }

// WriteText writes the result as a table for a terminal.
func (r Result) WriteText(w io.Writer) error {
	if w == nil {
		return errors.New("eval: there is no writer for the result")
	}
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "Metric\tSamples\tHeld-out real\tCount\tBetter")
	for _, m := range r.Metrics {
		heldOut := "-"
		if m.HeldOut != nil {
			heldOut = m.HeldOut.String()
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\n", m.Name(), m.Estimate, heldOut, m.Samples, m.Better())
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if shares := r.Classes.Samples; len(shares) > 0 && len(shares) <= maxShownClasses {
		text.WriteString("\nClass shares (%):")
		for class, share := range shares {
			fmt.Fprintf(&text, "  %s: %.1f", r.Classes.Name(class), 100*share)
		}
	}
	features := fmt.Sprintf("classifier %s, not of the Inception network", r.Classifier)
	if r.Inception {
		features = "the Inception network, with the weights " + r.Classifier
	}
	fmt.Fprintf(&text, "\n± is one standard error. Features are of %s.\n", features)
	if r.Features != "" {
		fmt.Fprintf(&text, "They are %s.\n", r.Features)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(&text, "Warning: %s.\n", warning)
	}
	_, err := text.WriteTo(w)
	return err
}
