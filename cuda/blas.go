//go:build nvidia

package cuda

// #include "loader.h"
import "C"

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"unsafe"

	"gorgonia.org/cu"

	"github.com/acvi-project/acvi/internal/engine"
)

// blasStatus turns a cublasStatus_t into an error.
func blasStatus(status C.int) error {
	switch status {
	case C.ACVI_CUBLAS_STATUS_SUCCESS:
		return nil
	case C.ACVI_CUBLAS_STATUS_ALLOC_FAILED:
		return fmt.Errorf("cuBLAS: %w", cu.OutOfMemory)
	case C.ACVI_CUBLAS_STATUS_NOT_INITIALIZED, C.ACVI_CUBLAS_STATUS_ARCH_MISMATCH:
		return fmt.Errorf("cuBLAS status %d (either GPU memory is short, or this cuBLAS does not suit the card or the driver: set %s to another)", status, blasVariable)
	}
	return fmt.Errorf("cuBLAS status %d", status)
}

// blas is a loaded cuBLAS and a handle of it; the context it was opened in must be current for every call.
type blas struct {
	library *C.acvi_blas
	version int
}

// start gives cuBLAS its own workspace, without which it would allocate inside every graph.
func (l *blas) start(stream cu.Stream, workspace span) error {
	var version C.int
	err := blasStatus(C.acvi_blas_start(l.library, unsafe.Pointer(stream.C()), C.CUdeviceptr(workspace.start), C.size_t(workspace.size), &version))
	l.version = int(version)
	return err
}

func (l *blas) close() error {
	if l.library == nil {
		return nil
	}
	err := blasStatus(C.acvi_blas_close(l.library))
	l.library = nil
	return err
}

// matrix is a row-major matrix on the device, or a view of one as its transpose.
type matrix struct {
	data          span
	rows, columns int // of the view
	transposed    bool
}

func (m matrix) transpose() matrix { return matrix{m.data, m.columns, m.rows, !m.transposed} }

// operand returns the cublasOperation_t and the leading dimension under which cuBLAS sees the transpose of m.
func (m matrix) operand() (operation, leading C.int) {
	if m.transposed {
		return C.ACVI_CUBLAS_OP_T, C.int(m.rows)
	}
	return C.ACVI_CUBLAS_OP_N, C.int(m.columns)
}

// product is result = left·right. The result and the sums are float32; the operands are too, unless the precision has
// 16 bits.
type product struct {
	precision           engine.Precision
	result, left, right matrix
}

// multiply starts a product. cuBLAS is column-major and so sees each matrix transposed: it computes cᵀ = bᵀ·aᵀ.
func (l *blas) multiply(p *product) error {
	c, a, b := p.result, p.left, p.right
	opA, leadA := a.operand()
	opB, leadB := b.operand()
	return blasStatus(C.acvi_blas_multiply(l.library, C.int(p.precision), opB, opA, C.int(c.columns), C.int(c.rows), C.int(a.columns),
		C.CUdeviceptr(b.data.start), leadB, C.CUdeviceptr(a.data.start), leadA, C.CUdeviceptr(c.data.start), C.int(c.columns)))
}

// loadBLAS first loads the cuBLASLt that lies beside the file. Otherwise another release's, on LD_LIBRARY_PATH, would
// take its place, and the pair would fail to link or refuse valid products.
func loadBLAS(path string) (l blas, err error) {
	name, companion := C.CString(path), C.CString(companionOf(path))
	defer C.free(unsafe.Pointer(name))
	defer C.free(unsafe.Pointer(companion))
	var library *C.acvi_blas
	err = loadLibrary(func() *C.char { return C.acvi_blas_load(&library, name, companion) })
	return blas{library: library}, err
}

// workingBLAS holds the library that last passed its trial, for each card and list of candidates.
var workingBLAS sync.Map

// startBLAS takes the first cuBLAS that gets one product right on this card.
func (b *gpu) startBLAS() {
	size := 4 << 20 // Nvidia's advice for each generation
	if b.device.Capability >= 90 {
		size = 32 << 20
	}
	workspace, trial := b.alloc(size), b.Alloc(12)
	if b.Sync() != nil {
		return
	}
	paths := blasCandidates(cu.Version(), b.device.Capability)
	key := fmt.Sprint(b.device.Index, paths)
	if known, ok := workingBLAS.Load(key); ok {
		paths = []string{known.(string)}
	}
	var cause error
	problem := "found"
	for _, path := range paths {
		var err error
		if b.blas, err = loadBLAS(path); err != nil {
			if problem == "found" && (cause == nil || exists(path)) { // a file that will not load says more than an absent one
				cause = err
			}
			continue
		}
		if err = b.tryBLAS(workspace, trial); err == nil || errors.Is(err, cu.OutOfMemory) {
			if b.err = explain("starting cuBLAS", err); err == nil {
				workingBLAS.Store(key, path)
			}
			return
		}
		if problem == "found" {
			problem, cause = "works", fmt.Errorf("%s: %w", path, err)
		}
		if b.err != nil { // the driver has failed, and no other library would help
			return
		}
		C.acvi_blas_reject(b.blas.library)
		_ = b.inContext(b.blas.close) // the cause says more
	}
	b.fail(fmt.Errorf("cuda: no cuBLAS %s (%w); %s", problem, cause, blasAdvice(cu.Version(), b.device.Capability)))
}

// tryBLAS multiplies two 2×2 matrices in 12 elements of scratch memory.
func (b *gpu) tryBLAS(workspace span, scratch engine.Buffer) error {
	at := func(i int) matrix { return matrix{data: floats(scratch, 12).cut(16*i, 16*i+16), rows: 2, columns: 2} }
	values := []float32{0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8}
	b.Write(scratch, values)
	b.submit()
	err := b.inContext(func() error {
		if err := b.blas.start(b.stream, workspace); err != nil {
			return err
		}
		return b.blas.multiply(&product{engine.Float32, at(0), at(1), at(2)})
	})
	if err == nil {
		err = b.Read(values, scratch)
	}
	if err != nil {
		return err
	}
	if want := []float32{19, 22, 43, 50}; !slices.Equal(values[:4], want) {
		return fmt.Errorf("a product is %v, and should be %v", values[:4], want)
	}
	return nil
}
