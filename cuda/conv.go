//go:build nvidia

package cuda

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
)

// operands holds the copies that the products of one shape read.
type operands struct {
	patches, output, weights operandCopy
	reserved                 [formatFP16 + 1]bool
}

// operandCopy is an input in the form that cuBLAS takes. The products of a pass share it, until the input is written.
type operandCopy struct {
	data   span
	source span // what data was made from, or null once that has changed
	format format
}

func pixels(c engine.Conv) int { return c.Batch * c.Out.Area() }

// isProduct reports whether the input images are their own patches.
func isProduct(c engine.Conv) bool {
	one := engine.Square(1)
	return c.IsDense() || c.Kernel == one && c.Stride == one && c.Pad == engine.YX{} && c.Out == c.In
}

// shapeOf is the key of a convolution's copies, which all its precisions share.
func shapeOf(c engine.Conv) engine.Conv {
	c.Precision = engine.Float32
	return c
}

// grow makes s hold at least size bytes, whatever they are.
func (b *gpu) grow(s *span, size int) {
	if s.size < size {
		b.free(*s)
		*s = b.alloc(size)
	}
}

func (b *gpu) Reserve(c engine.Conv) {
	n, f := pixels(c)*c.PatchLen(), b.formatOf(c.Precision)
	if !b.fits(n, c.InLen(), c.OutLen(), c.WeightLen()) {
		return
	}
	o := cmp.Or(b.operands[shapeOf(c)], &operands{})
	b.operands[shapeOf(c)], o.reserved[f] = o, true
	room := func(to *operandCopy, elements int) {
		to.source = span{}
		b.grow(&to.data, f.size()*elements)
	}
	if f != formatFloat32 {
		room(&o.output, c.OutLen())
		room(&o.weights, c.WeightLen())
	}
	if f != formatFloat32 || !isProduct(c) {
		room(&o.patches, n)
	}
	if !isProduct(c) {
		b.grow(&b.folding, 4*n)
	}
}

// forgetCopies comes before every write to memory.
func (b *gpu) forgetCopies(written ...span) {
	b.copies = slices.DeleteFunc(b.copies, func(c *operandCopy) bool {
		stale := slices.ContainsFunc(written, c.source.overlaps)
		if stale {
			c.source = span{}
		}
		return stale
	})
}

// reserved returns the copies of a shape, and nil if work on it cannot go ahead.
func (b *gpu) reserved(c engine.Conv) *operands {
	o := b.operands[shapeOf(c)]
	if o == nil || !o.reserved[b.formatOf(c.Precision)] {
		b.fail(fmt.Errorf("cuda: no Reserve for the convolution %+v", c))
	}
	if b.err != nil {
		return nil
	}
	return o
}

// windows mirrors Windows in kernels/conv.cuh.
type windows struct {
	channels                      divisor
	input, output, kernel, stride [2]divisor
	pad                           [2]uint32
}

func newWindows(c engine.Conv, channels int) *windows {
	both := func(s engine.YX) [2]divisor { return [2]divisor{newDivisor(s.Y), newDivisor(s.X)} }
	return &windows{newDivisor(channels), both(c.In), both(c.Out), both(c.Kernel), both(c.Stride), [2]uint32{uint32(c.Pad.Y), uint32(c.Pad.X)}}
}

// inFours returns the variant of a kernel that takes four elements at a time, and 4, if runs of that length and the
// alignment of the caller's vector allow it.
func inFours(kernel string, run int, vector span) (string, int) {
	if run%4 == 0 && vector.start%16 == 0 {
		return kernel + "4", 4
	}
	return kernel, 1
}

// operand returns source as a matrix for a product of c, through the copy if it needs one.
func (b *gpu) operand(c engine.Conv, to *operandCopy, source span, rows, columns int, unfold bool) matrix {
	f, n := b.formatOf(c.Precision), rows*columns
	if f == formatFloat32 && !unfold {
		return matrix{data: source, rows: rows, columns: columns}
	}
	data := to.data.cut(0, f.size()*n)
	if to.source != source || to.format != f {
		if unfold {
			kernel, width := inFours("unfold", c.InChannels, source)
			b.launch(kernel, b.spread(n/width), out(data), in(source), u32(n/width), u32(int(f)), record(newWindows(c, c.InChannels/width)))
		} else {
			kernel, width := inFours("convert", n, source)
			b.launch(kernel, b.spread(n/width), out(data), in(source), u32(n/width), u32(int(f)))
		}
		if to.source, to.format = source, f; !slices.Contains(b.copies, to) {
			b.copies = append(b.copies, to)
		}
	}
	return matrix{data: data, rows: rows, columns: columns}
}

// patchMatrix has one patch of input in each row.
func (b *gpu) patchMatrix(c engine.Conv, o *operands, input engine.Buffer) matrix {
	return b.operand(c, &o.patches, floats(input, c.InLen()), pixels(c), c.PatchLen(), !isProduct(c))
}

func (b *gpu) outputMatrix(c engine.Conv, o *operands, output engine.Buffer) matrix {
	return b.operand(c, &o.output, floats(output, c.OutLen()), pixels(c), c.OutChannels, false)
}

func (b *gpu) weightMatrix(c engine.Conv, o *operands, w engine.Buffer) matrix {
	return b.operand(c, &o.weights, floats(w, c.WeightLen()), c.PatchLen(), c.OutChannels, false)
}

// multiply queues result = left·right, whose operands are in the format of that precision.
func (b *gpu) multiply(p engine.Precision, result, left, right matrix) {
	b.prepare([]span{left.data, right.data}, []span{result.data})
	if !slices.Contains(b.Precisions(), p) && b.formatOf(p).size() == 4 {
		p = engine.Float32 // the operands are rounded already
	}
	b.queue.commands = append(b.queue.commands, command{
		kernel: "cuBLAS", product: &product{p, result, left, right}, bytes: result.data.size + left.data.size + right.data.size,
	})
}

func (b *gpu) Conv(c engine.Conv, output, input, w engine.Buffer) {
	if o := b.reserved(c); o != nil {
		result := matrix{data: floats(output, c.OutLen()), rows: pixels(c), columns: c.OutChannels}
		b.multiply(c.Precision, result, b.patchMatrix(c, o, input), b.weightMatrix(c, o, w))
	}
}

func (b *gpu) ConvTranspose(c engine.Conv, input, output, w engine.Buffer) {
	o := b.reserved(c)
	if o == nil {
		return
	}
	images := floats(input, c.InLen())
	patches := matrix{data: images, rows: pixels(c), columns: c.PatchLen()}
	if !isProduct(c) {
		patches.data = b.folding.cut(0, 4*patches.rows*patches.columns)
	}
	b.multiply(c.Precision, patches, b.outputMatrix(c, o, output), b.weightMatrix(c, o, w).transpose())
	if !isProduct(c) {
		kernel, width := inFours("fold", c.InChannels, images)
		n := c.InLen() / width
		b.launch(kernel, b.spread(n), out(images), in(patches.data), u32(n), record(newWindows(c, c.InChannels/width)))
	}
}

func (b *gpu) WeightGrad(c engine.Conv, dw, input, output engine.Buffer) {
	if o := b.reserved(c); o != nil {
		result := matrix{data: floats(dw, c.WeightLen()), rows: c.PatchLen(), columns: c.OutChannels}
		b.multiply(c.Precision, result, b.patchMatrix(c, o, input).transpose(), b.outputMatrix(c, o, output))
	}
}

func (b *gpu) Pool(p engine.Pool, output, input engine.Buffer) {
	if n := p.OutLen(); b.fits(n, p.InLen()) {
		b.launch("pool", b.spread(n), out(floats(output, n)), in(floats(input, p.InLen())),
			u32(n), flag(p.Max), record(newWindows(p.Conv, p.InChannels)))
	}
}

func (b *gpu) PoolGrad(p engine.Pool, dinput, input, doutput engine.Buffer) {
	if n := p.InLen(); b.fits(n, p.OutLen()) {
		b.launch("pool_grad", b.spread(n), out(floats(dinput, n)), in(floats(input, n)), in(floats(doutput, p.OutLen())),
			u32(n), flag(p.Max), record(newWindows(p.Conv, p.InChannels)))
	}
}
