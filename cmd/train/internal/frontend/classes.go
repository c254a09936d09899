package frontend

import (
	"fmt"
	"strconv"
	"strings"
)

// ClassName quotes a name only if it would be unclear in a list, or has characters that a terminal would act on.
func ClassName(name string) string {
	if quoted := strconv.Quote(name); name == "" || quoted[1:len(quoted)-1] != name || strings.Contains(name, ",") {
		return quoted
	}
	return name
}

// NoteClasses names the classes of the training images, so that wrong ones are seen before the training.
func (h Host) NoteClasses(classes []string) {
	const shown = 20
	var names []string
	for _, name := range classes[:min(len(classes), shown)] {
		names = append(names, ClassName(name))
	}
	if more := len(classes) - shown; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	if names != nil {
		h.Note.Notef("The images have %d classes: %s.", len(classes), strings.Join(names, ", "))
	}
}

// About returns a host whose notes say what they are about, for a command that reads two sets of images.
func (h Host) About(subject string) Host {
	about := h
	about.Note = func(line string) {
		if rest, isWarning := strings.CutPrefix(line, "warning: "); isWarning {
			h.Note.Warnf("%s: %s", subject, rest)
		} else {
			h.Note.Notef("%s: %s", subject, line)
		}
	}
	return about
}
