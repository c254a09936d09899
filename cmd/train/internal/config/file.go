package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

// maxConfigBytes limits a config file. Large matrices belong in safetensors files.
const maxConfigBytes = 4 << 20

// file is a parsed JSON or YAML file of settings. The zero value sets nothing.
type file struct {
	path    string
	entries []entry
	guessed bool // the file is not Unicode, and was read as Windows-1252
}

// entry is one key of a mapping, with its value.
type entry struct{ key, value *yaml.Node }

func readFile(path string) (file, error) {
	content, guessed, err := text.ReadFile(path, maxConfigBytes)
	if err != nil {
		return file{}, err
	}
	c, err := parseFile(path, content)
	if c.guessed = guessed; guessed && err != nil {
		err = fmt.Errorf("%w; the file is not UTF-8, so also try saving it as that", err)
	}
	return c, err
}

func parseFile(path string, content []byte) (file, error) {
	c := file{path: path}
	root, err := parseDocument(content)
	if err == nil {
		c.entries, err = entriesOf(root, "the file")
	}
	if err != nil {
		return c, fault.Input("%q: %w", path, err)
	}
	slices.SortStableFunc(c.entries, func(a, b entry) int { return Rank(a.key.Value) - Rank(b.key.Value) })
	return c, nil
}

// Rank orders settings that are given together. A shorthand goes first, so that those it stands for can refine it.
func Rank(name string) int {
	if name = canonical(name); name == constraintsShorthand || name == rateShorthand {
		return 0
	}
	return 1
}

// parseDocument reads one JSON value or YAML document.
func parseDocument(content []byte) (*yaml.Node, error) {
	if json.Valid(content) {
		return parseJSON(content)
	}
	stream := yaml.NewDecoder(bytes.NewReader(content))
	var document, next yaml.Node
	err := stream.Decode(&document)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("it holds no settings; write them as in 'steps: 1000'")
	case err != nil:
		return nil, fmt.Errorf("it is neither JSON nor YAML: %s%s", strings.TrimPrefix(err.Error(), "yaml: "), syntaxAdvice(content))
	}
	if err := stream.Decode(&next); !errors.Is(err, io.EOF) && (err != nil || !isNull(next.Content[0])) {
		return nil, errors.New("more text follows the settings; keep one JSON object or YAML document")
	}
	return document.Content[0], nil
}

// syntaxAdvice names a slip that is hard to see, or to tell from the YAML library's message.
func syntaxAdvice(content []byte) string {
	for _, slip := range []struct{ pattern, advice string }{
		{"(?m)^```", "remove the lines of backticks"},
		{`\x{a0}`, "replace the no-break spaces with plain ones"},
		{`(?m)(^|\s)(//|/\*)`, "start comments with #"},
		{`(?m)\A\s*[^\s{](?s:.*)^ *\t`, "indent with spaces, not tabs"},
		{`"[^"\n]*\\`, "within double quotes, write a backslash twice, or use / in paths"},
	} {
		if regexp.MustCompile(slip.pattern).Match(content) {
			return "; " + slip.advice
		}
	}
	return ""
}

// parseJSON is needed because YAML refuses some JSON, such as the surrogate pairs that Python writes.
func parseJSON(content []byte) (*yaml.Node, error) {
	tokens := json.NewDecoder(bytes.NewReader(content))
	tokens.UseNumber()
	open := []*yaml.Node{{}}
	for line, read := 1, int64(0); ; {
		token, err := tokens.Token()
		if errors.Is(err, io.EOF) {
			return open[0].Content[0], nil
		} else if err != nil {
			return nil, err
		}
		line += bytes.Count(content[read:tokens.InputOffset()], []byte("\n"))
		read = tokens.InputOffset()
		parent, node := open[len(open)-1], &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(token), Line: line}
		switch token {
		case json.Delim('}'), json.Delim(']'):
			open = open[:len(open)-1]
			continue
		case json.Delim('{'):
			node.Kind, open = yaml.MappingNode, append(open, node)
		case json.Delim('['):
			node.Kind, open = yaml.SequenceNode, append(open, node)
		case nil:
			node.Tag = nullTag
		}
		parent.Content = append(parent.Content, node)
	}
}

// scalar returns the text of a top-level setting, or "".
func (c file) scalar(name string) string {
	for _, e := range c.entries {
		if value := resolved(e.value); canonical(e.key.Value) == name && !isNull(value) {
			return value.Value
		}
	}
	return ""
}

func (c file) apply(s *Settings) error {
	d := newDecoder(c)
	for _, e := range c.entries {
		if err := d.assign(s, e.key.Value, e.value); err != nil {
			return fault.Input("%q: %w", c.path, at(e.key, err))
		}
	}
	return nil
}

type lineError struct {
	line int
	error
}

func (e lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.error) }

// at adds the node's line to an error that has none.
func at(node *yaml.Node, err error) error {
	if node.Line == 0 || errors.As(err, new(lineError)) {
		return err
	}
	return lineError{node.Line, err}
}
