package plain

import "github.com/acvi-project/acvi/internal/engine"

// taps calls f for every input element, weight row and output pixel that meet; w and output start OutChannels values.
func taps(c engine.Conv, f func(input, w, output int)) {
	for pixel := range c.Batch * c.Out.Area() {
		for tap := range c.Kernel.Area() {
			source, inside := c.Source(pixel%c.Out.Area(), tap)
			if !inside {
				continue
			}
			source += pixel / c.Out.Area() * c.In.Area()
			for channel := range c.InChannels {
				f(source*c.InChannels+channel, (tap*c.InChannels+channel)*c.OutChannels, pixel*c.OutChannels)
			}
		}
	}
}

// operand returns the values of an input as the convolution reads them.
func operand[T Float](c engine.Conv, input engine.Buffer) []T {
	if c.Precision == engine.Float32 {
		return Data[T](input)
	}
	rounded := make([]T, input.Len())
	for i, v := range Data[T](input) {
		rounded[i] = T(c.Precision.Round(float32(v)))
	}
	return rounded
}

func addScaled[T Float](sums []float64, scale T, values []T) {
	for i, v := range values {
		sums[i] += float64(scale) * float64(v)
	}
}

func (*Backend[T]) Reserve(engine.Conv) {}

func (*Backend[T]) Conv(c engine.Conv, output, input, w engine.Buffer) {
	sums, in, weights := make([]float64, c.OutLen()), operand[T](c, input), operand[T](c, w)
	taps(c, func(input, w, output int) { addScaled(sums[output:], in[input], weights[w:][:c.OutChannels]) })
	Convert(Data[T](output), sums)
}

func (*Backend[T]) ConvTranspose(c engine.Conv, input, output, w engine.Buffer) {
	sums, in, weights := make([]float64, c.InLen()), operand[T](c, output), operand[T](c, w)
	taps(c, func(input, w, output int) { sums[input] += dot(in[output:][:c.OutChannels], weights[w:]) })
	Convert(Data[T](input), sums)
}

func (*Backend[T]) WeightGrad(c engine.Conv, dw, input, output engine.Buffer) {
	sums, inputs, outputs := make([]float64, c.WeightLen()), operand[T](c, input), operand[T](c, output)
	taps(c, func(input, w, output int) { addScaled(sums[w:], inputs[input], outputs[output:][:c.OutChannels]) })
	Convert(Data[T](dw), sums)
}
