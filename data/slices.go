package data

import "slices"

// Operations on slices that the standard library lacks. None changes its argument.

func every[T any](all []T, matches func(T) bool) bool {
	return !slices.ContainsFunc(all, func(item T) bool { return !matches(item) })
}

// find returns the first item that matches, if there is one.
func find[T any](all []T, matches func(T) bool) (item T, found bool) {
	if at := slices.IndexFunc(all, matches); at >= 0 {
		return all[at], true
	}
	return item, false
}

// filter returns the items that match, or nil.
func filter[S ~[]T, T any](all S, matches func(T) bool) (matching S) {
	for _, item := range all {
		if matches(item) {
			matching = append(matching, item)
		}
	}
	return matching
}

func partition[S ~[]T, T any](all S, matches func(T) bool) (matching, others S) {
	for _, item := range all {
		if matches(item) {
			matching = append(matching, item)
		} else {
			others = append(others, item)
		}
	}
	return matching, others
}

// uniqueBy keeps the first item for each key.
func uniqueBy[S ~[]T, T any](all S, key func(T) string) S {
	seen := map[string]bool{}
	return filter(all, func(item T) (isNew bool) {
		isNew, seen[key(item)] = !seen[key(item)], true
		return isNew
	})
}

func mapped[T, U any](all []T, convert func(T) U) []U {
	converted := make([]U, len(all))
	for i, item := range all {
		converted[i] = convert(item)
	}
	return converted
}

// rowsAt copies rows of the given width. It keeps nil.
func rowsAt[T any](rows []T, width int, indices []int) []T {
	if rows == nil {
		return nil
	}
	chosen := make([]T, 0, len(indices)*width)
	for _, i := range indices {
		chosen = append(chosen, rows[i*width:][:width]...)
	}
	return chosen
}
