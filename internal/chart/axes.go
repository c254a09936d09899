package chart

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"

	plaintext "github.com/acvi-project/acvi/internal/format/text"
)

// largest bounds what an axis shows, so that its range stays finite.
const largest = 1e100

func (c Chart) scaleX(axis *plot.Axis) {
	if len(c.Categories) > 0 {
		c.scaleCategories(axis)
		return
	}
	start, end := largest, 0.0
	for _, s := range c.Series {
		for _, point := range s.Points {
			start, end = min(start, point.X), max(end, point.X)
		}
	}
	if c.LogX && start < end {
		logAxis(axis, start, min(end, largest), 0, false)
		return
	}
	if end < 1/largest {
		end = 1
	}
	linearAxis(axis, 0, 1.03*min(end, largest))
}

func linearAxis(axis *plot.Axis, low, high float64) {
	axis.Min, axis.Max, axis.Tick.Marker = low, high, linearTicks(low, high)
}

// logAxis adds some room at both ends. If floored, lower values are drawn at the floor.
func logAxis(axis *plot.Axis, low, high, floor float64, floored bool) {
	pad := math.Pow(high/low, 0.05)
	axis.Scale, axis.Min, axis.Max = plot.LogScale{}, low/pad, high*pad
	axis.Tick.Marker = logTicks(axis.Min, axis.Max, floor, floored)
}

func (c Chart) scaleCategories(axis *plot.Axis) {
	var ticks plot.ConstantTicks
	stride := (len(c.Categories) + 19) / 20
	for i := 0; i < len(c.Categories); i += stride {
		letters := []rune(plaintext.OneLine(c.Categories[i]))
		if len(letters) > 12 {
			letters = append(letters[:11], '…')
		}
		if len(letters) > 2 {
			label := &axis.Tick.Label
			label.Rotation, label.XAlign, label.YAlign = math.Pi/4, draw.XRight, draw.YCenter
		}
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: string(letters)})
	}
	axis.Min, axis.Max, axis.Tick.Marker = -0.6, float64(len(c.Categories))-0.4, ticks
}

// extent returns the least and the greatest y of the data.
func (c Chart) extent() (low, high float64) {
	values := slices.Clone(c.Bars)
	for _, s := range c.Series {
		for _, point := range s.Points {
			values = append(values, point.Low, point.Y, point.High)
		}
	}
	values = slices.DeleteFunc(values, func(v float64) bool { return !(math.Abs(v) < largest) })
	if len(values) == 0 {
		return 0, 0
	}
	return slices.Min(values), slices.Max(values)
}

// leastShare is the part of the y axis that the data keeps beside a level.
const leastShare = 2.0 / 3

// shows reports whether the axis can reach a level without squeezing the data. The legend gives the others' values.
func (c Chart) shows(level Level) bool {
	low, high := c.extent()
	if !(math.Abs(level.Y) < largest) {
		return false
	}
	span := func(low, high float64) float64 { return high - low }
	if c.Floor > 0 && max(high, level.Y) >= logSpan*max(min(low, level.Y), c.Floor) {
		span = func(low, high float64) float64 { return math.Log(max(high, c.Floor) / max(low, c.Floor)) }
	}
	return low == high || span(low, high) >= leastShare*span(min(low, level.Y), max(high, level.Y))
}

// logSpan is the ratio of values from which an axis with a floor is logarithmic.
const logSpan = 8

func (c Chart) scaleY(axis *plot.Axis) {
	low, high := c.extent()
	for _, level := range c.Levels {
		if c.shows(level) {
			low, high = min(low, level.Y), max(high, level.Y)
		}
	}
	if bottom := max(low, c.Floor); c.Floor > 0 && high >= logSpan*bottom {
		logAxis(axis, bottom, high, c.Floor, low < c.Floor)
		return
	}
	if len(c.Categories) > 0 || low > 0 && low < 0.3*high {
		low = 0
	}
	pad := 0.05 * (high - low)
	if pad <= 1e-6*math.Abs(high) || pad < 1/largest {
		pad = max(0.1*math.Abs(high), 1)
	}
	axis.Min, axis.Max = low-pad, high+pad
	if low >= 0 {
		axis.Min = max(axis.Min, -0.02*axis.Max) // a line at zero stays clear of the axis
	}
	if len(c.Categories) > 0 {
		axis.Min = 0
	}
	axis.Tick.Marker = linearTicks(axis.Min, axis.Max)
}

// shownFloor returns the value to which lower ones are raised on an axis.
func (c Chart) shownFloor(axis plot.Axis) float64 {
	if _, log := axis.Scale.(plot.LogScale); log {
		return c.Floor
	}
	return math.Inf(-1)
}

// RoundUp returns the least of 1, 2 or 5 times a power of ten that is not below v > 0.
func RoundUp(v float64) float64 {
	exponent := int(math.Floor(math.Log10(v)))
	for _, digit := range []int{1, 2, 5} {
		if round := decimal(digit, exponent); round >= v {
			return round
		}
	}
	return decimal(1, exponent+1)
}

// decimal returns the float nearest to digit·10^exponent, which multiplying can miss.
func decimal(digit, exponent int) float64 {
	v, _ := strconv.ParseFloat(strconv.Itoa(digit)+"e"+strconv.Itoa(exponent), 64)
	return v
}

func linearTicks(low, high float64) (ticks plot.ConstantTicks) {
	step := RoundUp((high - low) / 6.5)
	for i := math.Ceil(low / step); i*step <= high; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: tickLabel(i * step)})
	}
	return ticks
}

// logTicks labels 1, 2 and 5 over a narrow range, and powers of ten over a wide one.
func logTicks(low, high, floor float64, floored bool) (ticks plot.ConstantTicks) {
	decades := math.Log10(high / low)
	first, stride := int(math.Ceil(math.Log10(low))), int(decades/8)+1
	for exponent := first - 1; exponent <= int(math.Floor(math.Log10(high))); exponent++ {
		for digit := 1; digit <= 9 && (digit == 1 || decades < 5); digit++ {
			tick := plot.Tick{Value: decimal(digit, exponent)}
			if tick.Value < max(low, floor) || tick.Value > high {
				continue
			}
			if digit == 1 && (exponent-first)%stride == 0 || decades < 2.6 && (digit == 2 || digit == 5) {
				tick.Label = tickLabel(tick.Value)
				if low < 1e-4 || high >= 1e6 {
					tick.Label = scientific(tick.Value)
				}
				if floored && tick.Value == floor {
					tick.Label = "≤" + tick.Label
				}
			}
			ticks = append(ticks, tick)
		}
	}
	return ticks
}

func tickLabel(v float64) string {
	switch size := math.Abs(v); {
	case size == 0:
		return "0"
	case size < 1e-4 || size >= 1e6:
		return scientific(v)
	}
	return strings.Replace(strconv.FormatFloat(v, 'g', 8, 64), "-", "−", 1)
}

// scientific formats 0.00002 as 2e−5.
func scientific(v float64) string {
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(v, 'e', 7, 64), "e")
	power, _ := strconv.Atoi(exponent)
	return strings.ReplaceAll(strings.TrimRight(strings.TrimRight(mantissa, "0"), ".")+"e"+strconv.Itoa(power), "-", "−")
}
