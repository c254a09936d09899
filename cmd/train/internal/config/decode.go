package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/format/text"
	"github.com/acvi-project/acvi/internal/setting"
)

const nullTag = "!!null"

// decoder stores parsed text in Settings. Flags and files share it, so a value means the same in both. The YAML
// libraries' own decoding will not do: without a word it reads 2.5 and 2.000 as 2 and 010 as 8, and drops an empty item.
type decoder struct {
	file file // the one being read; zero for flags
	// budget is the number of values left to decode. YAML's aliases could otherwise blow a small file up.
	budget int
}

func newDecoder(file file) *decoder { return &decoder{file: file, budget: maxConfigBytes / 2} }

// valueNode parses a value from the command line: text, or YAML for a set of constraints.
func (s *Settings) valueNode(name, value string) (*yaml.Node, error) {
	if s.field(name).Kind() != reflect.Struct {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: value}, nil
	}
	node, err := parseDocument([]byte(value))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return node, nil
}

// assign stores the value of one setting or shorthand.
func (d *decoder) assign(s *Settings, name string, node *yaml.Node) error {
	key, node := canonical(name), resolved(node)
	field, known := setting.Find(s.fields(), key)
	switch {
	case key == "task" && !isNull(node) && node.Value != s.Task:
		return fmt.Errorf("the task is %s, and cannot change", s.Task)
	case key == constraintsShorthand:
		return d.constraints(s, node)
	case key == "classes":
		return d.classes(s, node)
	case key == rateShorthand && !known:
		var err error
		for _, f := range s.fields() {
			if strings.HasPrefix(f.Key, "rate_") && err == nil {
				err = d.value(f.Value, key, node)
			}
		}
		return err
	case !known && slices.ContainsFunc(Options(Tasks()...), func(o Option) bool { return o.Flag == FlagName(key) }):
		return fmt.Errorf("'train %s' has no setting %q", s.Task, name)
	case !known:
		return unknownKey("setting", name, sortedKeys(s.fields(), constraintsShorthand, rateShorthand))
	}
	return d.field(field, key, node)
}

// field decodes a setting, or a key within one, and finds the file that it names.
func (d *decoder) field(f setting.Field, name string, node *yaml.Node) error {
	err := d.value(f.Value, name, node)
	if err == nil && isPath(f) && !isNull(resolved(node)) {
		path := d.locate(f.Value.String())
		if _, missing := os.Lstat(path); f.Key == "data" && missing != nil && data.NamesMNIST(f.Value.String()) {
			path = "" // as if it were not given
		}
		f.Value.SetString(path)
	}
	return err
}

// constraints decodes the shorthand: a number of random rows, or in their place a file or the sets themselves.
func (d *decoder) constraints(s *Settings, node *yaml.Node) error {
	if isNull(node) {
		return nil
	}
	s.field("constraints_file").SetZero()
	if _, err := strconv.ParseFloat(strings.TrimSpace(node.Value), 64); err == nil {
		return d.value(s.field("random_rows"), constraintsShorthand, node)
	}
	s.field("random_rows").SetZero()
	if node.Kind != yaml.ScalarNode {
		return d.sets(s, node)
	}
	if err := d.checkLetters(constraintsShorthand, node); err != nil {
		return err
	}
	path := d.locate(node.Value)
	if info, err := os.Stat(path); err != nil || info.IsDir() {
		return fmt.Errorf("constraints: %q is neither a number of rows nor a file", node.Value)
	}
	if !isTextOfSets(path) {
		s.field("constraints_file").SetString(path)
		return nil
	}
	file, err := readFile(path)
	if err != nil {
		return err
	}
	root := &yaml.Node{Kind: yaml.MappingNode}
	for _, e := range file.entries {
		root.Content = append(root.Content, e.key, e.value)
	}
	if err := newDecoder(file).sets(s, root); err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	return nil
}

func isTextOfSets(path string) bool {
	if file, err := safetensors.Open(path); err == nil {
		_ = file.Close() // only read
		return false
	}
	return slices.Contains([]string{".json", ".yaml", ".yml", ".txt"}, strings.ToLower(filepath.Ext(path)))
}

// sets decodes the constraints of each network, and clears those of a network that is not named.
func (d *decoder) sets(s *Settings, node *yaml.Node) error {
	var fields []setting.Field
	for key, name := range s.kind().sets {
		fields = append(fields, setting.Field{Key: key, Value: s.field(name)})
	}
	return d.mapping(fields, constraintsShorthand, node)
}

// locate looks for a relative path beside the file that names it, and then in the working folder.
func (d *decoder) locate(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if d.file.path != "" && path != "" && !filepath.IsAbs(path) {
		if beside := filepath.Join(filepath.Dir(d.file.path), path); exists(beside) {
			return beside
		}
	}
	return path
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// checkLetters refuses text that depends on a guessed code page, unless a file of that name bears the guess out.
func (d *decoder) checkLetters(name string, node *yaml.Node) error {
	if !d.file.guessed || text.IsASCII(node.Value) || exists(d.locate(node.Value)) {
		return nil
	}
	return at(node, fmt.Errorf("%s: the file is not UTF-8, so %q may be misread; save it as UTF-8", name, node.Value))
}

// value replaces dst with the node's content. A null changes nothing. The name is for errors.
func (d *decoder) value(dst reflect.Value, name string, node *yaml.Node) error {
	if d.budget--; d.budget < 0 {
		return errors.New("there are too many values; put large matrices in a safetensors file")
	}
	if node = resolved(node); isNull(node) {
		return nil
	}
	switch dst.Kind() {
	case reflect.Pointer:
		dst.Set(reflect.New(dst.Type().Elem()))
		return d.value(dst.Elem(), name, node)
	case reflect.Struct:
		return d.mapping(setting.FieldsOf(dst), name, node)
	case reflect.Slice:
		return d.list(dst, name, node)
	}
	if node.Kind != yaml.ScalarNode {
		return at(node, fmt.Errorf("%s takes one value, not a list or a mapping", name))
	}
	if err := d.checkLetters(name, node); err != nil {
		return err
	}
	if err := setting.Parse(dst, node.Value); err != nil {
		return at(node, fmt.Errorf("%s: %w", name, err))
	}
	return nil
}

func (d *decoder) mapping(fields []setting.Field, name string, node *yaml.Node) error {
	entries, err := entriesOf(node, name)
	if err != nil {
		return err
	}
	for _, f := range fields {
		f.Value.SetZero()
	}
	for _, e := range entries {
		field, known := setting.Find(fields, canonical(e.key.Value))
		if !known {
			return at(e.key, unknownKey("key of "+name, e.key.Value, sortedKeys(fields)))
		}
		if err := d.field(field, name+"."+field.Key, e.value); err != nil {
			return err
		}
	}
	return nil
}

// list also takes a lone item for a list of one.
func (d *decoder) list(dst reflect.Value, name string, node *yaml.Node) error {
	items := node.Content
	if node.Kind != yaml.SequenceNode {
		items = []*yaml.Node{node}
	}
	dst.SetZero()
	if len(items) > 0 {
		dst.Set(reflect.MakeSlice(dst.Type(), len(items), len(items)))
	}
	for i, item := range items {
		if isNull(resolved(item)) {
			return at(item, fmt.Errorf("%s: item %d is empty", name, i+1))
		}
		if err := d.value(dst.Index(i), name, item); err != nil {
			return err
		}
	}
	return nil
}

// entriesOf lists a mapping, and refuses a key that is given twice.
func entriesOf(node *yaml.Node, name string) ([]entry, error) {
	if node.Kind != yaml.MappingNode {
		return nil, at(node, fmt.Errorf("%s must hold keys with values, as in 'key: value'", name))
	}
	var entries []entry
	seen := map[string]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := resolved(pair[0])
		if seen[canonical(key.Value)] {
			return nil, at(key, fmt.Errorf("%q is given twice; keep one", key.Value))
		}
		seen[canonical(key.Value)] = true
		entries = append(entries, entry{key, pair[1]})
	}
	return entries, nil
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Tag == nullTag }

func sortedKeys(fields []setting.Field, keys ...string) []string {
	for _, f := range fields {
		keys = append(keys, f.Key)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
