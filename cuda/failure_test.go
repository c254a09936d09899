//go:build nvidia

package cuda

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cuda/internal/simtest"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
)

var smallConv = engine.Conv{Batch: 2, In: engine.Square(6), Out: engine.Square(3), InChannels: 4, OutChannels: 4, Kernel: engine.Square(4), Stride: engine.Square(2), Pad: engine.Square(1)}

// exercise makes every kind of driver call, and returns the first failure.
func exercise(index int) error {
	workingBLAS.Clear()
	b, err := openBackend(index)
	if err != nil {
		return err
	}
	c := smallConv
	b.Reserve(c)
	input, output, w := b.Alloc(c.InLen()), b.Alloc(c.OutLen()), b.Alloc(c.WeightLen())
	b.Write(input, make([]float32, c.InLen()))
	b.Fill(w, 1)
	b.Conv(c, output, input, w)
	b.ConvTranspose(c, input, output, w)
	b.RowsDot(b.Alloc64(3), b.SignRows(3, w.Len(), func(int, []uint32) {}), w)
	b.Fill(b.Alloc(2e6).Slice(5, 9), 1)
	for range 3 { // one by one, captured, and replayed
		b.ConvTranspose(c, input, output, w)
		b.Fill(w, 2)
		_, _ = b.ReadLater(make([]float32, 1), w.Slice(0, 1)) // the failure sticks
	}
	if err := cmp.Or(b.Read(make([]float32, c.InLen()), input), b.(*gpu).graphs.off); err != nil {
		return errors.Join(err, b.Close())
	}
	return b.Close()
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %q", err, part)
		}
	}
}

func TestMessagesNameTheFix(t *testing.T) {
	simtest.Require(t)
	for _, c := range []struct {
		variable, value string
		want            []string
	}{
		{"CUSIM_MEMORY_MB", "9", []string{"allocating 8.0 MB", "of 9.0 MB free", "lower --batch or --width"}},
		{"CUSIM_DEVICES", "0", []string{"CUDA_VISIBLE_DEVICES", "--device cpu"}},
		{"CUSIM_DRIVER", "10020", []string{"too old (CUDA 10.2)", "driver 450 or newer"}},
		{"CUSIM_CAPABILITY", "52", []string{"5.2", "Pascal"}},
		{"CUSIM_FAIL", "cuInit:1:803", []string{"reboot"}},
		{"CUSIM_FAIL", "cuInit:1:34", []string{"stubs folder"}},
		{"CUSIM_FAIL", "cuDevicePrimaryCtxRetain:1:46", []string{"exclusively"}},
		{"CUSIM_FAIL", "cuModuleLoadDataEx:1:222", []string{"too old"}},
		{"CUSIM_FAIL", "cuModuleLoadDataEx:1:223", []string{"CUDA_DISABLE_PTX_JIT"}},
		{"CUSIM_FAIL", "cuInit:1:802", []string{"fabricmanager"}},
		{"CUSIM_FAIL", "kernel:2:702", []string{"display"}},
		{"CUSIM_FAIL", "cublasCreate_v2:1:3", []string{"out of memory"}},
		{"CUSIM_FAIL", "cublasGemmEx:2:8", []string{blasVariable}},
		{"CUSIM_FAIL", "kernel:2:719", []string{"LaunchFailed", "train doctor"}},
	} {
		t.Run(c.variable+"="+c.value, func(t *testing.T) {
			t.Setenv(c.variable, c.value)
			wantError(t, exercise(0), c.want...)
		})
	}
}

func TestDeviceNumbers(t *testing.T) {
	simtest.Require(t)
	t.Setenv("CUSIM_DEVICES", "2")
	for _, index := range []int{-1, 2} {
		err := exercise(index)
		wantError(t, err, fmt.Sprint("no GPU ", index), "cuda:0 (simulated GPU), cuda:1")
		if !fault.IsInput(err) {
			t.Errorf("%v is not an input error", err)
		}
	}
	// Two cards take turns on one thread.
	first, second := open(t, 0), open(t, 1)
	x, y, got := first.Alloc(1), second.Alloc(1), make([]float32, 2)
	first.Fill(x, 1)
	second.Fill(y, 2)
	if err := errors.Join(first.Read(got[:1], x), second.Read(got[1:], y)); err != nil || got[0] != 1 || got[1] != 2 {
		t.Errorf("read %v, %v", got, err)
	}
}

// TestEveryCallMayFail fails each use of each call in turn: the failure must surface, and nothing may leak.
func TestEveryCallMayFail(t *testing.T) {
	simtest.Require(t)
	t.Setenv(blasVariable, os.Getenv("CUSIM_BUILD")) // so that there is no other library to move on to
	for _, name := range strings.Fields(`cuInit cuDeviceGetCount cuDeviceGet cuDeviceGetName cuDeviceGetAttribute
		cuDeviceTotalMem_v2 cuDevicePrimaryCtxRetain cuStreamCreate cuModuleLoadDataEx cuModuleGetFunction cuMemAlloc_v2
		cuMemAllocHost_v2 cuMemsetD8Async cuMemcpyHtoDAsync_v2 cuMemcpyDtoHAsync_v2 cuLaunchKernel cuStreamSynchronize kernel
		cuEventCreate cuEventRecord cuEventSynchronize cuStreamBeginCapture_v2 cuStreamEndCapture cuGraphInstantiateWithFlags
		cuGraphLaunch cublasCreate_v2 cublasSetStream_v2 cublasSetWorkspace_v2 cublasGetVersion_v2 cublasGemmEx`) {
		for use := 1; ; use++ {
			t.Setenv("CUSIM_FAIL", fmt.Sprintf("%s:%d:999", name, use))
			injected, leaks := simtest.Count("injected failures"), simtest.Count("leaks")
			err := exercise(0)
			failed := simtest.Count("injected failures") > injected
			if failed != (err != nil) || !failed && use == 1 || simtest.Count("leaks") > leaks {
				t.Errorf("use %d of %s: injected %v, got %v, %d leaks", use, name, failed, err, simtest.Count("leaks")-leaks)
			}
			if !failed {
				break
			}
		}
	}
}

func TestLimitsAndMisuse(t *testing.T) {
	simtest.Require(t)
	b := open(t, 0)
	huge := smallConv
	huge.Batch = 1 << 24
	b.Reserve(huge)
	wantError(t, b.Sync(), "lower --batch")

	b = open(t, 0)
	x := b.Alloc(1000)
	b.Conv(smallConv, x, x, x)
	wantError(t, b.Sync(), "no Reserve")

	b = open(t, 0)
	if err := b.Close(); err != nil {
		t.Fatal(err)
	}
	b.Fill(b.Alloc(1), 1)
	wantError(t, b.Sync(), "closed")
}
