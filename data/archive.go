package data

import (
	"archive/zip"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
)

// readZip reads a zip archive: as NumPy's .npz if it holds arrays, and else as the folder that it would unpack to.
func readZip(ctx context.Context, f *file, how reading) (*split, error) {
	archive, err := zip.OpenReader(f.path)
	if err != nil {
		return nil, fault.Input("%s is cut off, or is not a .npz archive or other zip file (%w); download or save it again", f.name, err)
	}
	defer func() { _ = archive.Close() }() // only read
	arrays, pictures := 0, 0
	for _, member := range archive.File {
		switch {
		case member.Name == "[Content_Types].xml":
			return nil, fault.Input("%s is an Excel or Word document; save the table as CSV", f.name)
		case strings.HasSuffix(member.Name, "/data.pkl"):
			return nil, fault.Input("%s is a PyTorch file, which is a pickle; load it in Python and write the arrays with numpy.savez", f.name)
		case strings.HasSuffix(member.Name, ".npy"):
			arrays++
		case !how.fewFormats && how.isPicture(member.Name):
			pictures++
		}
	}
	if arrays > 0 && arrays >= pictures {
		return readNPZ(ctx, f.path, how)
	}
	t, names, err := zipTree(f, &archive.Reader)
	if err != nil {
		return nil, err
	}
	return t.read(ctx, names, how)
}

var (
	momentName     = regexp.MustCompile(`(?i)^(mu|mean|sigma|cov)`)
	meanName       = regexp.MustCompile(`(?i)^(mu|mean)`)
	statisticName  = regexp.MustCompile(`(?i)(^|_)(mu|sigma|mean|std|cov|covariance)($|_|\d)`)
	classNamesName = regexp.MustCompile(`(?i)^(classes|(class|label|target)_?names)$`)
)

// readNPZ reads a .npz file: images and labels by their names, as in Keras's x_train and y_train, or else by shape.
func readNPZ(ctx context.Context, path string, how reading) (*split, error) {
	archive, err := npy.OpenArchive(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = archive.Close() }() // only read
	names, arrays := archive.Names(), imagesAndLabels(archive, how.rules)
	if len(arrays) == 0 {
		return nil, fault.Input("%q holds no images: none of its arrays %.200q has two or more axes of numbers", path, names)
	}
	if !how.anyShape && slices.ContainsFunc(names, meanName.MatchString) && every(arrays.names(), momentName.MatchString) {
		return nil, fault.Input("%q holds the statistics %q, such as other FID tools store, and no images; give the images, since statistics fit only the network that made them", path, names)
	}
	const fix = "name the arrays x_train, y_train, x_test and y_test, or save one with numpy.save"
	loaded, err := arrays.read(path, fix, how, func(images entry, how reading) (*split, error) {
		pixels, err := archive.Array(images.name)
		if err != nil {
			return nil, err
		}
		loaded, err := readImageArray(ctx, pixels, false, how)
		labels, labelled := arrays.labelsOf(images)
		if err != nil || !labelled {
			return loaded, err
		}
		array, err := archive.Array(labels.name)
		if err != nil {
			return nil, err
		}
		return loaded, loaded.readLabels(array, pixels.Name, how.rules)
	})
	if err != nil {
		return nil, err
	}
	if !how.keepStatistics {
		unused := filter(names, func(name string) bool { return !slices.Contains(arrays.names(), name) })
		loaded.skip("arrays of statistics", filter(unused, statisticName.MatchString))
	}
	if name, found := find(names, classNamesName.MatchString); found && !how.literalNames {
		if array, err := archive.Array(name); err == nil && array.Type.IsText() && array.Len() <= maxClasses {
			loaded.classNames, err = array.Strings()
			return loaded, err
		}
	}
	return loaded, nil
}

// imagesAndLabels catalogues the arrays, without class names, means and the like.
func imagesAndLabels(archive *npy.Archive, r rules) catalogue {
	arrays := newCatalogue(archive.Names(), r)
	mayBeImages := func(e entry) bool { // it has two or more axes of numbers
		array, err := archive.Array(e.name)
		return err == nil && len(array.Shape) >= 2 && !array.Type.IsText()
	}
	rest := filter(arrays, func(e entry) bool { return !statisticName.MatchString(e.name) })
	if !r.keepStatistics && slices.ContainsFunc(rest, mayBeImages) {
		arrays = rest
	}
	if len(arrays) == 2 && arrays[0].name == "arr_0" && arrays[1].name == "arr_1" { // numpy.savez(path, images, labels)
		arrays[1].role = labelsRole
	}
	if len(arrays) > 1 {
		arrays = filter(arrays, func(e entry) bool {
			if classNamesName.MatchString(e.name) && !r.literalNames {
				return false
			}
			return e.role == labelsRole || e.role == imagesRole && e.family == "" || mayBeImages(e)
		})
	}
	if len(arrays) == 2 && arrays[0].part == arrays[1].part && (arrays[0].role == labelsRole) != (arrays[1].role == labelsRole) {
		arrays[1].family, arrays[1].series = arrays[0].family, arrays[0].series // a pair, whatever the names
	}
	return arrays
}

// readNPZLabels reads a .npz file that holds only labels, as KMNIST's do.
func (s *split) readNPZLabels(path, imagesName string, r rules) error {
	archive, err := npy.OpenArchive(path)
	if err != nil {
		return err
	}
	defer func() { _ = archive.Close() }() // only read
	names := archive.Names()
	if len(names) != 1 {
		return fault.Input("%q holds the arrays %q; a file of labels holds one", path, names)
	}
	array, err := archive.Array(names[0])
	if err != nil {
		return err
	}
	return s.readLabels(array, imagesName, r)
}
