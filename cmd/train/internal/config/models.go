package config

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"

	"github.com/acvi-project/acvi/internal/format/onnx"
)

// Models points at the settings that name ONNX files, by their keys.
func (s *Settings) Models() map[string]*string {
	paths := map[string]*string{}
	for _, f := range s.fields() {
		if f.IsModel() {
			paths[f.Key] = f.Value.Addr().Interface().(*string)
		}
	}
	return paths
}

// modelText names a model by its content, so that a run's copy compares as equal to the original.
func modelText(path string) string {
	g, err := onnx.Read(path)
	if err != nil {
		return path
	}
	content, err := g.Encode()
	if err != nil {
		return path
	}
	return fmt.Sprintf("%s (hash %.6x)", filepath.Base(path), sha256.Sum256(content))
}
