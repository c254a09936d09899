package report

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/acvi-project/acvi/internal/chart"
	plaintext "github.com/acvi-project/acvi/internal/format/text"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report/internal/tables"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

// page is what the template shows, with the files that go beside it.
type page struct {
	Title       string
	Style       template.CSS
	Notes       []string
	Averaged    bool // whether any line is a mean over seeds
	Panels      []panelView
	Grids       []strip
	Losses      []picture
	Constraints []picture
	Runs        tables.Table
	Differing   tables.Table
	Shared      []runlog.Setting
	Environment []runlog.Setting
	Downloads   []picture // each captioned with its file name
	Folder      string

	files   map[string][]byte
	figures map[string]chart.Figure // by the names of their files, without the ending
	err     error                   // of drawing
}

type panelView struct {
	Heading                       string // empty if there is only one panel
	Better                        string // which way each metric improves
	Summary, Metrics, Certificate tables.Table
	Scores, Classes               []picture
	Nearest                       []strip
}

func newPage(s *study, written Written) (*page, error) {
	p := &page{
		Title: s.title, Style: template.CSS(pageStyle), Notes: s.notes, Environment: s.environment(),
		Averaged: slices.ContainsFunc(s.groups, func(g *group) bool { return len(g.counted) > 1 }),
		Folder:   filepath.Base(written.Files), files: map[string][]byte{}, figures: map[string]chart.Figure{},
	}
	p.Shared, p.Differing = s.settings()
	if len(s.runs) > 1 {
		p.Runs = s.runsTable()
	}
	var metrics, certificates []tables.Table
	for i := range s.panels {
		view := p.viewPanel(s, i)
		view.Summary = written.summaries[i]
		if p.Panels = append(p.Panels, view); len(view.Metrics.Rows) > 0 {
			metrics = append(metrics, view.Metrics)
		}
		if len(view.Certificate.Rows) > 0 {
			certificates = append(certificates, view.Certificate)
		}
	}
	p.Losses, p.Constraints = p.draw(s.lossFigures(), ""), p.draw(s.constraintFigures(), "")
	gridCount := 4
	if len(s.groups) == 1 {
		gridCount = 8
	}
	for _, g := range s.groups {
		if g.style < 0 {
			continue
		}
		if pictures := g.counted[0].gridStrip(gridCount); len(pictures) > 0 {
			p.Grids = append(p.Grids, strip{s.stripTitle(g), pictures})
		}
	}
	p.offerTables("summary", s.summaryCSV(written.Groups), written.summaries)
	if len(metrics) > 0 {
		p.offerTables("metrics", s.metricsCSV(), metrics)
	}
	if len(certificates) > 0 {
		p.offerTables("certificate", s.certificateCSV(), certificates)
	}
	p.offer(runsFile, s.runsCSV())
	return p, errors.Join(p.err, p.print())
}

// stripTitle says whose pictures stand for a group.
func (s *study) stripTitle(g *group) string {
	if len(s.runs) == 1 {
		return ""
	}
	return g.title + ", seed " + g.counted[0].seed()
}

func (p *page) viewPanel(s *study, index int) panelView {
	panel, suffix := s.panels[index], ""
	view := panelView{Metrics: panel.metricsTable(), Certificate: panel.certificateTable()}
	if index > 0 {
		suffix = fmt.Sprintf("-%d", index+1)
	}
	if len(s.panels) > 1 {
		if view.Heading = "Not scored"; panel.ranksByFID() {
			view.Heading = fmt.Sprintf("%s, classifier %s", panel.data.Name, panel.classifierName())
		} else if panel.isScored() {
			view.Heading = fmt.Sprintf("%s on %s", panel.metrics[0].Label, panel.data.Name)
		}
	}
	for _, m := range panel.metrics {
		view.Better += fmt.Sprintf("%s: %s is better. ", m.Label, map[bool]string{true: "higher", false: "lower"}[m.HigherIsBetter])
	}
	view.Scores, view.Classes = p.draw(panel.scoreFigures(), suffix), p.draw(panel.classFigures(), suffix)
	for _, g := range panel.groups {
		if result := g.counted[0].result; result != nil && g.style >= 0 {
			pictures, err := nearestStrip(result)
			if p.err = errors.Join(p.err, err); len(pictures) > 0 {
				view.Nearest = append(view.Nearest, strip{s.stripTitle(g), pictures})
			}
		}
	}
	return view
}

var notInFileNames = regexp.MustCompile(`[^\pL\pN]+`)

// draw adds each figure's SVG file, and returns the figures for the page.
func (p *page) draw(figures []figure, suffix string) (pictures []picture) {
	for _, f := range figures {
		stem := strings.Trim(notInFileNames.ReplaceAllString(strings.ToLower(f.name), "-"), "-")
		stem = fmt.Sprintf("%.40s%s", cmp.Or(stem, "figure"), suffix)
		name := stem
		for count := 2; p.files[name+".svg"] != nil; count++ {
			name = fmt.Sprintf("%s-%d", stem, count)
		}
		vector, err := f.Alone().SVG()
		p.err = errors.Join(p.err, err)
		p.files[name+".svg"], p.figures[name] = vector, f.Alone()
		pictures = append(pictures, picture{dataURL("image/svg+xml", vector), f.YLabel + " against " + strings.ToLower(f.XLabel)})
	}
	return pictures
}

// print draws the PDF and PNG files, which take longest, on all cores.
func (p *page) print() error {
	var drawing errgroup.Group
	var keeping sync.Mutex
	drawing.SetLimit(runtime.GOMAXPROCS(0))
	for name, f := range p.figures {
		for ending, encode := range map[string]func() ([]byte, error){".pdf": f.PDF, ".png": f.PNG} {
			drawing.Go(func() error {
				content, err := encode()
				keeping.Lock()
				defer keeping.Unlock()
				p.files[name+ending] = content
				return err
			})
		}
	}
	return drawing.Wait()
}

func (p *page) offerTables(name, csv string, parts []tables.Table) {
	var markdown, latex []string
	for _, table := range parts {
		markdown, latex = append(markdown, table.Markdown()), append(latex, table.LaTeX())
	}
	p.offer(name+".csv", csv)
	p.offer(name+".md", strings.Join(markdown, "\n"))
	p.offer(name+".tex", strings.Join(latex, "\n"))
}

// offer adds a text file, and a copy that can be saved from the page alone.
func (p *page) offer(name, content string) {
	p.files[name] = []byte(content)
	p.Downloads = append(p.Downloads, picture{dataURL("application/octet-stream", p.files[name]), name})
}

func (p *page) render(w io.Writer) error {
	layout, err := template.New("page").Funcs(template.FuncMap{"text": plaintext.OneLine}).Parse(pageSource)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}
