// Package setting reads the declaration of a setting from the tags of its struct field. That one field gives the
// setting its flag, its key in config files, its help and its check:
//
//	Width int `json:"width" group:"Networks" check:"[1,256]" help:"channels in the first layer"`
//
// The tags are:
//
//	json     the key; the flag is the same with dashes
//	help     one line for --help
//	group    the heading in --help
//	arg      what the help calls the value, if not N, X or NAME by its type
//	bare     the value of the flag if it is given without one
//	check    an interval, such as [1,256] or (0,1], or the choices, such as greedy|exact
//	methods  the methods that use the setting, if not all do
//	is       any of "path" if it names an input file, "model" if it may name an ONNX file, which a run keeps a copy of,
//	         and "resumable" if a run may be resumed with another value
//	unless   a value of a path that is a name, not a file
package setting

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// Field is one setting of a struct.
type Field struct {
	Key   string
	Value reflect.Value // settable, if the struct was given by pointer
	tags  reflect.StructTag
}

// Fields lists the settings of a struct, or of a pointer to one, with those of the structs that it embeds.
func Fields[T any](config T) []Field { return FieldsOf(reflect.Indirect(reflect.ValueOf(config))) }

// FieldsOf is Fields for a struct that is known only by reflection.
func FieldsOf(config reflect.Value) (fields []Field) {
	for _, field := range reflect.VisibleFields(config.Type()) {
		if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" && key != "-" {
			fields = append(fields, Field{key, config.FieldByIndex(field.Index), field.Tag})
		}
	}
	return fields
}

// Find returns the field of a key. If there is none, its Value is not valid.
func Find(fields []Field, key string) (Field, bool) {
	if i := slices.IndexFunc(fields, func(f Field) bool { return f.Key == key }); i >= 0 {
		return fields[i], true
	}
	return Field{}, false
}

// Tag returns one part of the declaration, or "".
func (f Field) Tag(name string) string { return f.tags.Get(name) }

// Inherit gives each field the tags that it lacks, from the declaration of its key among others.
func Inherit(fields, declared []Field) []Field {
	for i, f := range fields {
		declaration, _ := Find(declared, f.Key)
		fields[i].tags += " " + declaration.tags // the first tag of a name counts
	}
	return fields
}

// IsPath reports whether the setting names an input file.
func (f Field) IsPath() bool {
	isName := f.Tag("unless") != "" && f.Value.String() == f.Tag("unless")
	return strings.Contains(f.Tag("is"), "path") && !isName || f.IsModel()
}

// IsModel reports whether the setting now names an ONNX file. Unless it is always a path, the ending says so.
func (f Field) IsModel() bool {
	is := f.Tag("is")
	return strings.Contains(is, "model") && (NamesModel(f.Value.String()) || strings.Contains(is, "path") && f.Value.String() != "")
}

// NamesModel tells an ONNX file from the name of a built-in network.
func NamesModel(value string) bool { return strings.HasSuffix(strings.ToLower(value), ".onnx") }

// IsResumable reports whether a run may be resumed with another value.
func (f Field) IsResumable() bool { return strings.Contains(f.Tag("is"), "resumable") }

// UsedBy reports whether the setting has any effect under a method.
func (f Field) UsedBy(method string) bool {
	return f.Tag("methods") == "" || slices.Contains(strings.Fields(f.Tag("methods")), method)
}

// Arg is what the help calls the value.
func (f Field) Arg() string {
	byType := "NAME"
	switch {
	case f.Value.CanInt() || f.Value.CanUint():
		byType = "N"
	case f.Value.CanFloat():
		byType = "X"
	}
	return cmp.Or(f.Tag("arg"), byType)
}
