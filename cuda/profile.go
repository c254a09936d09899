//go:build nvidia

package cuda

import (
	"cmp"
	"slices"

	"gorgonia.org/cu"

	"github.com/acvi-project/acvi/internal/engine"
)

func (b *gpu) Profile(work func() error) (engine.Profile, error) {
	p := engine.Profile{NoGraphs: b.graphs.off}
	b.call("querying "+b.device.Name, func() error { return b.readLimits(&p) })
	if err := b.Sync(); err != nil {
		return p, err
	}
	b.profile = &p
	err := cmp.Or(work(), b.Sync()) // whatever a failed work has queued still writes to p
	b.profile = nil
	return p, err
}

// multiplyAdds gives the multiply-adds of a multiprocessor in a cycle, in float32 and on fp16 tensor cores, from each
// compute capability on. TF32 has half the rate of fp16. GeForce cards have half these tensor rates.
var multiplyAdds = []struct{ capability, plain, tensor int }{
	{120, 128, 512}, {100, 128, 4096}, {90, 128, 2048}, {86, 128, 512}, {80, 64, 1024}, {70, 64, 512}, {61, 128, 0}, {0, 64, 0},
}

func (b *gpu) readLimits(p *engine.Profile) error {
	kilohertz, clockErr := b.device.handle.Attribute(cu.ClockRate)
	memoryKilohertz, memoryErr := b.device.handle.Attribute(cu.MemoryClockRate)
	busBits, busErr := b.device.handle.Attribute(cu.GlobalMemoryBusWidth)
	p.BytesPerSecond = 2 * 1e3 * float64(memoryKilohertz) * float64(busBits) / 8 // two transfers a cycle
	for _, rates := range multiplyAdds {
		if rates.capability > b.device.Capability {
			continue
		}
		for precision, rate := range [...]int{rates.plain, rates.tensor / 2, rates.tensor, rates.tensor} {
			if !slices.Contains(b.Precisions(), engine.Precision(precision)) {
				rate = rates.plain
			}
			p.FlopsPerSecond[precision] = 2 * 1e3 * float64(kilohertz) * float64(rate*b.device.Multiprocessors)
		}
		break
	}
	return cmp.Or(clockErr, memoryErr, busErr)
}

// timeEach runs the queue with an event between each two commands. A pause comes first, of about 30 µs a command, so
// that the card never waits for the host between them.
func (b *gpu) timeEach() {
	const pauseTurns = 5000
	commands, events := b.queue.commands, []cu.Event{}
	pause := command{kernel: "pause_card", shape: shape{1, 1, 1}, words: []uint64{
		uint64(b.columns.partials.start), u32(pauseTurns * len(commands)).word, endMark,
	}}
	b.call("timing kernels", func() (err error) {
		defer func() {
			for i := range events {
				err = cmp.Or(err, cu.DestroyEvent(&events[i]))
			}
		}()
		for i, c := range append([]command{pause}, commands...) {
			event, err := newEvent(cu.DefaultEvent)
			if err != nil {
				return err
			}
			events = append(events, event)
			if err := b.start(&c); err != nil {
				return err
			}
			if err := events[i].Record(b.stream); err != nil {
				return err
			}
		}
		if err := events[len(commands)].Synchronize(); err != nil {
			return err
		}
		for i, c := range commands {
			milliseconds, err := events[i].Elapsed(events[i+1])
			if err != nil {
				return err
			}
			b.profile.Launches = append(b.profile.Launches, c.describe(milliseconds/1e3))
		}
		return nil
	})
}

func (c *command) describe(seconds float64) engine.Launch {
	l := engine.Launch{Kernel: c.kernel, Blocks: c.x * c.y, Threads: c.threads, Bytes: c.bytes, Seconds: seconds}
	if p := c.product; p != nil {
		l.Flops, l.Precision = 2*float64(p.result.rows)*float64(p.result.columns)*float64(p.left.columns), p.precision
	}
	return l
}
