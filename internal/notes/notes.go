// Package notes passes lines on to the user.
package notes

import "fmt"

// Func gets notes, and warnings, which begin with "warning: ". Nil drops them.
type Func func(line string)

// Notef gives the user a line.
func (f Func) Notef(format string, args ...any) {
	if f != nil {
		f(fmt.Sprintf(format, args...))
	}
}

// Warnf gives the user a warning.
func (f Func) Warnf(format string, args ...any) { f.Notef("warning: "+format, args...) }
