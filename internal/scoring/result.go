package scoring

import (
	"strings"

	"github.com/acvi-project/acvi/eval"
)

// Result is every metric of some images.
type Result struct {
	eval.Result
	Data string `json:"data"` // the real images that they were compared with
}

// Text shows it on a terminal, after the name of the images.
func (r Result) Text() string {
	var text strings.Builder
	_ = r.WriteText(&text) // memory cannot fail
	return "against " + r.Data + "\n" + text.String()
}
