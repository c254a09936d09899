package setting

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// Parse stores text in a string, a number, a bool or a TextUnmarshaler. Flags and config files both pass
// through it, so a value means the same in each. It never rounds.
func Parse(dst reflect.Value, text string) error {
	if dst.Kind() == reflect.String {
		dst.SetString(text)
		return nil
	}
	text = strings.TrimSpace(text)
	if unmarshaler, ok := dst.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return unmarshaler.UnmarshalText([]byte(text))
	}
	if dst.Kind() == reflect.Bool {
		word := slices.Index([]string{"false", "true", "no", "yes", "off", "on", "0", "1"}, strings.ToLower(text))
		if word < 0 {
			return fmt.Errorf("%q is neither true nor false", text)
		}
		dst.SetBool(word%2 == 1)
		return nil
	}
	return parseNumber(dst, text)
}

func parseNumber(dst reflect.Value, text string) error {
	if whole, err := strconv.ParseUint(text, 10, 64); err == nil && dst.CanUint() {
		dst.SetUint(whole)
		return nil
	}
	number, err := strconv.ParseFloat(text, 64)
	switch {
	case err != nil || math.IsNaN(number) || math.IsInf(number, 0):
		return fmt.Errorf("%q is not a finite number, written as in 1500, 0.5 or 1e-3", text)
	case dst.CanFloat():
		dst.SetFloat(number)
	case number != math.Trunc(number):
		return fmt.Errorf("%q is not a whole number", text)
	case math.Abs(number) >= 1<<53 || number < 0 && dst.CanUint():
		return fmt.Errorf("%q is out of range", text)
	case strings.HasSuffix(text, ".000"):
		return fmt.Errorf("%q could mean thousands; write it without the point", text)
	case dst.CanUint():
		dst.SetUint(uint64(number))
	default:
		dst.SetInt(int64(number))
	}
	return nil
}
