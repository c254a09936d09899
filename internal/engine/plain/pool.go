package plain

import "github.com/acvi-project/acvi/internal/engine"

// pooled calls f for each input element that an output one is made of, with its weight.
func pooled[T Float](p engine.Pool, values []T, f func(input, output int, weight float64)) {
	channels := p.InChannels
	for output := range p.OutLen() {
		pixel, largest := output/channels, -1
		for tap := range p.Kernel.Area() {
			source, inside := p.Source(pixel%p.Out.Area(), tap)
			input := (pixel/p.Out.Area()*p.In.Area()+source)*channels + output%channels
			switch {
			case !inside:
			case !p.Max:
				f(input, output, 1/float64(p.Kernel.Area()))
			case largest < 0 || values[input] > values[largest]:
				largest = input
			}
		}
		if p.Max {
			f(largest, output, 1)
		}
	}
}

func (*Backend[T]) Pool(p engine.Pool, output, input engine.Buffer) {
	sums, values := make([]float64, p.OutLen()), Data[T](input)
	pooled(p, values, func(input, output int, weight float64) { sums[output] += weight * float64(values[input]) })
	Convert(Data[T](output), sums)
}

func (*Backend[T]) PoolGrad(p engine.Pool, dinput, input, doutput engine.Buffer) {
	sums, grads := make([]float64, p.InLen()), Data[T](doutput)
	pooled(p, Data[T](input), func(input, output int, weight float64) { sums[input] += weight * float64(grads[output]) })
	Convert(Data[T](dinput), sums)
}
