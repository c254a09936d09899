package config

import (
	"path/filepath"
	"slices"

	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/projection"
)

// isPath also knows the key by which a set of constraints names its file.
func isPath(f setting.Field) bool { return f.IsPath() || f.Key == "file" }

// Paths points at every setting that names an input file.
func (s *Settings) Paths() []*string { return pathsIn(s.fields()) }

func pathsIn(fields []setting.Field) (paths []*string) {
	for _, f := range fields {
		if f.IsPath() {
			paths = append(paths, f.Value.Addr().Interface().(*string))
		}
		if set, ok := f.Value.Addr().Interface().(*projection.Set); ok {
			for _, systems := range []*[]projection.Linear{&set.Inequalities, &set.Equalities} {
				*systems = slices.Clone(*systems) // copies of the settings must not see writes through the pointers
				for i := range *systems {
					paths = append(paths, &(*systems)[i].File)
				}
			}
		}
	}
	return paths
}

// RecipeFiles lists the files of constraints that the recipe reads, each once.
func (s *Settings) RecipeFiles() []string {
	var files []string
	for _, path := range pathsIn(slices.DeleteFunc(declared(s.Own.Recipe()), setting.Field.IsModel)) {
		if *path != "" && !slices.Contains(files, *path) {
			files = append(files, *path)
		}
	}
	return files
}

// MakePathsAbsolute lets the run be resumed from any working folder.
func (s *Settings) MakePathsAbsolute() (err error) {
	for _, path := range s.Paths() {
		if *path != "" {
			if *path, err = filepath.Abs(*path); err != nil {
				return err
			}
		}
	}
	return nil
}
