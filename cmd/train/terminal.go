package main

import (
	"fmt"
	"io"
	"unicode"
)

// escaping is what every command prints through. Names of classes, layers and files come from users' files, so a
// character that a terminal would act on is written as \u001b is. In JSON's strings, that means the same character.
type escaping struct{ raw io.Writer }

func (e escaping) Write(text []byte) (int, error) {
	var shown []byte
	for _, r := range string(text) { // a byte that is not UTF-8 becomes U+FFFD
		if r != '\n' && r != '\t' && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			shown = fmt.Appendf(shown, `\u%04x`, r)
		} else {
			shown = append(shown, string(r)...)
		}
	}
	if _, err := e.raw.Write(shown); err != nil {
		return 0, err
	}
	return len(text), nil
}
