package config

import (
	"encoding/csv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/acvi-project/acvi/internal/fault"
)

// ParseClasses reads the value of --classes, which is one row of CSV.
func ParseClasses(value string) ([]string, error) {
	reader := csv.NewReader(strings.NewReader(value))
	reader.TrimLeadingSpace = true
	rows, err := reader.ReadAll()
	if err != nil || len(rows) != 1 {
		return nil, fault.Input(`classes: %.64q is not a list such as cat,dog; put a name with a comma in double quotes`, value)
	}
	for i, name := range rows[0] {
		if name == "" {
			return nil, fault.Input("classes: item %d is empty", i+1)
		}
	}
	return rows[0], nil
}

// FormatClasses is the inverse of ParseClasses.
func FormatClasses(names []string) string {
	var row strings.Builder
	_ = csv.NewWriter(&row).WriteAll([][]string{names}) // memory cannot fail
	return strings.TrimSuffix(row.String(), "\n")
}

// classes decodes a list, or text as the flag has it.
func (d *decoder) classes(s *Settings, node *yaml.Node) (err error) {
	if node.Kind != yaml.ScalarNode || isNull(node) {
		return d.value(s.field("classes"), "classes", node)
	}
	if err = d.checkLetters("classes", node); err == nil {
		s.Classes, err = ParseClasses(node.Value)
	}
	return err
}
