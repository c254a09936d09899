package report

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/runlog"
)

func TestMeansCoverEachFinishedSeedOnce(t *testing.T) {
	s := studyOf(t, Options{TargetFID: 4},
		madeUp{name: "a", method: "gda", seed: 1, fids: []float64{9, 4, 1}, pace: 10},
		madeUp{name: "b", method: "gda", seed: 2, fids: []float64{3, 8, 2}, pace: 12, config: map[string]string{"threads": "1"}},
		madeUp{name: "c", method: "gda", seed: 3, fids: []float64{9, 8, 6}, pace: 14},
		madeUp{name: "copy", method: "gda", seed: 1, fids: []float64{9, 4, 1}},
		madeUp{name: "failed", method: "gda", seed: 4, fids: []float64{99}, status: runlog.Failed},
		madeUp{name: "young", method: "gda", seed: 5, status: runlog.Running},
	)
	if len(s.groups) != 1 {
		t.Fatalf("groups: %q", labelsOf(s.groups))
	}
	g := s.groups[0].summary(4)
	if g.FID.Mean != 3 || math.Abs(*g.FID.SD-math.Sqrt(7)) > 1e-12 || g.LeftOut != 3 || g.GradientsToTarget.Mean != 300 {
		t.Errorf("summary: %+v", g)
	}
	want := []string{"GDA", "3 of 6", "3.0 ± 2.6", "5.00", "300", "36.0 ± 6.0", "2 of 3", "150 ± 71", "16.0 ± 5.7"}
	if got := s.summaryTable(s.panels[0]).Rows[0]; !slices.Equal(got, want) {
		t.Errorf("row %q, want %q", got, want)
	}
	for _, want := range []string{"copy repeats the seed and settings of a", "failed after step 100 of 300: it diverged", "young has not finished"} {
		if !strings.Contains(strings.Join(s.notes, "\n"), want) {
			t.Errorf("no %q in %q", want, s.notes)
		}
	}
}

func TestLabelsNameWhatDiffersWithinAMethod(t *testing.T) {
	s := studyOf(t, Options{},
		madeUp{name: "a", method: "pi-acvi", config: map[string]string{"warmup": "100", "width": "8"}, fids: []float64{0.7}},
		madeUp{name: "b", method: "pi-acvi", config: map[string]string{"warmup": "20", "width": "8"}, fids: []float64{1.3}},
		madeUp{name: "c", method: "gda", config: map[string]string{"warmup": "500", "preset": "paper", "beta1": "0"}, fids: []float64{7}},
		madeUp{name: "d", method: "gda", config: map[string]string{"warmup": "20", "preset": "fast", "beta1": "1"}, fids: []float64{30}},
	)
	want := []string{"gda preset=fast", "gda preset=paper", "pi-acvi warmup=20", "pi-acvi warmup=100"}
	if got := labelsOf(s.groups); !slices.Equal(got, want) {
		t.Errorf("labels %q, want %q", got, want)
	}
	if got := s.groups[2].title; got != "PI-ACVI, ℓ₀ = 20" {
		t.Errorf("the title %q", got)
	}
	if s.panels[0].target != 2 {
		t.Errorf("target %g, want 2, which half of the groups reach", s.panels[0].target)
	}
}

func TestLabelsNameOneRateOnlyIfTheRatesDiffer(t *testing.T) {
	for rateD, want := range map[string]string{"2": "gda rate=2", "1": "gda rate_g=2"} {
		s := studyOf(t, Options{},
			madeUp{name: "a", method: "gda", config: map[string]string{"rate_g": "1", "rate_d": "1"}, fids: []float64{1}},
			madeUp{name: "b", method: "gda", config: map[string]string{"rate_g": "2", "rate_d": rateD}, fids: []float64{1}},
		)
		if got := s.groups[1].label; got != want {
			t.Errorf("label %q, want %q", got, want)
		}
	}
}

func TestClassifiersNeverShareAnAxis(t *testing.T) {
	s := studyOf(t, Options{},
		madeUp{name: "a", method: "gda", seed: 1, fids: []float64{2, 1}},
		madeUp{name: "b", method: "gda", seed: 2, fids: []float64{200, 100}, classifier: "bbbb"},
	)
	if len(s.panels) != 2 {
		t.Fatalf("%d panels", len(s.panels))
	}
	for i, p := range s.panels {
		for _, f := range p.scoreFigures() {
			if len(f.Series) != 1 || p.classifier.Hash != []string{"aaaa", "bbbb"}[i] || !strings.Contains(f.YLabel, "classifier features") {
				t.Errorf("%s of panel %d: %q with %d series", f.name, i, f.YLabel, len(f.Series))
			}
		}
		if caption := s.summaryTable(p).Caption; !strings.Contains(caption, "not Inception") {
			t.Errorf("caption %q", caption)
		}
	}
}

func TestChartsKeepTheBestOfTooManyGroups(t *testing.T) {
	var runs []madeUp
	for i := range chart.Styles + 2 {
		runs = append(runs, madeUp{name: fmt.Sprint(i), method: fmt.Sprint("m", i), fids: []float64{float64(100 - i)}})
	}
	s := studyOf(t, Options{}, runs...)
	series := s.panels[0].scoreFigures()[0].Series
	if len(series) != chart.Styles || series[0].Label != "m2" || len(s.summaryTable(s.panels[0]).Rows) != len(runs) {
		t.Errorf("%d series, from %s", len(series), series[0].Label)
	}
}

func TestCombine(t *testing.T) {
	for name, c := range map[string]struct {
		tracks []track
		want   []chart.Point
	}{
		"same steps": {
			[]track{{[]float64{1}, []float64{10}, []float64{2}}, {[]float64{1}, []float64{20}, []float64{4}}, {}},
			[]chart.Point{{X: 15, Y: 3, Low: 2, High: 4}},
		},
		"other steps": {
			[]track{{[]float64{0, 4}, []float64{0, 4}, []float64{0, 8}}, {[]float64{1, 3}, []float64{1, 3}, []float64{4, 4}}},
			[]chart.Point{{X: 1, Y: 3, Low: 2, High: 4}, {X: 3, Y: 5, Low: 4, High: 6}},
		},
		"no overlap": {
			[]track{{[]float64{5}, []float64{5}, []float64{1}}, {[]float64{7}, []float64{7}, []float64{3}}},
			[]chart.Point{{X: 6, Y: 2, Low: 1, High: 3}},
		},
	} {
		if got := combine(c.tracks); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestThinningKeepsAPeak(t *testing.T) {
	long := track{make([]float64, 10001), make([]float64, 10001), make([]float64, 10001)}
	long.ys[10000] = 7
	if thin := long.thinned(mostPoints, slices.Max); len(thin.ys) > mostPoints || slices.Max(thin.ys) != 7 {
		t.Errorf("%d points, the highest %g", len(thin.ys), slices.Max(thin.ys))
	}
}
