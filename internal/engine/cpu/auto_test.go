package cpu

import (
	"slices"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

func TestBF16ComesFirstOnlyWhereItIsFaster(t *testing.T) {
	wide, narrow := square(32, 14, 128, 256, 4, 2, 0), square(32, 14, 16, 32, 4, 2, 0)
	for _, c := range []struct {
		set  kernel.Set
		work engine.Conv
		want []engine.Precision
	}{
		{kernel.Set{BF16: true, FastBF16: true}, wide, []engine.Precision{engine.BF16, engine.Float32}},
		{kernel.Set{BF16: true, FastBF16: true}, narrow, []engine.Precision{engine.Float32, engine.BF16}},
		{kernel.Set{BF16: true}, wide, []engine.Precision{engine.Float32, engine.BF16}},
		{kernel.Set{}, wide, []engine.Precision{engine.Float32}},
	} {
		if got := (&Backend{kernels: &c.set}).Precisions(c.work); !slices.Equal(got, c.want) {
			t.Errorf("%+v with %d channels: %v, want %v", c.set, c.work.InChannels, got, c.want)
		}
	}
}
