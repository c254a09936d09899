//go:build nvidia

package cuda

// #include "loader.h"
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"unsafe"
)

// graphsVariable names the environment variable that turns graphs off when it is 0.
const graphsVariable = "ACVI_CUDA_GRAPHS"

const (
	minGraphCommands = 3   // fewer are as quick one by one
	maxSequences     = 256 // that are remembered
)

// graphs replays sequences of commands. The first time a sequence runs as it is, which also lets cuBLAS and the driver
// load what they load lazily. The second time it is captured.
type graphs struct {
	known map[string]C.CUgraphExec // by signature; nil for a sequence that has come once
	off   error                    // why there are no graphs
}

func newGraphs() graphs {
	g := graphs{known: map[string]C.CUgraphExec{}}
	if os.Getenv(graphsVariable) == "0" {
		g.off = errors.New(graphsVariable + " is 0")
	} else if C.acvi_has_graphs() == 0 {
		g.off = errors.New("they need Nvidia driver 470 or newer")
	}
	return g
}

// clear forgets all sequences. The driver keeps a graph that is still running until it ends.
func (g *graphs) clear() (err error) {
	for _, graph := range g.known {
		if graph != nil {
			err = cmp.Or(err, driverStatus(C.cuGraphExecDestroy(graph)))
		}
	}
	clear(g.known)
	return err
}

// replay launches the queue as one graph, if it can.
func (b *gpu) replay() bool {
	g := &b.graphs
	if b.err != nil || g.off != nil || len(b.queue.commands) < minGraphCommands {
		return false
	}
	signature := b.queue.sign()
	graph, seen := g.known[string(signature)]
	if !seen {
		if len(g.known) == maxSequences {
			b.call("releasing graphs", g.clear)
		}
		g.known[string(signature)] = nil
		return false
	}
	if graph == nil {
		// Nothing has run if capture fails, and the commands give the same bits one by one.
		if err := b.inContext(func() (err error) { graph, err = b.capture(b.startAll); return err }); err != nil {
			g.off = fmt.Errorf("capture failed: %w", err)
			return false
		}
		g.known[string(signature)] = graph
	}
	b.call("launching a graph", func() error { return driverStatus(C.cuGraphLaunch(graph, b.rawStream())) })
	return true
}

// capture must stay on one OS thread. Other threads may use other back ends meanwhile.
func (b *gpu) capture(work func() error) (replayable C.CUgraphExec, err error) {
	if err := driverStatus(C.cuStreamBeginCapture(b.rawStream(), C.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL)); err != nil {
		return nil, err
	}
	var graph C.CUgraph
	if err = cmp.Or(work(), driverStatus(C.cuStreamEndCapture(b.rawStream(), &graph))); err == nil { // a failed capture must end too
		err = driverStatus(C.cuGraphInstantiateWithFlags(&replayable, graph, 0))
	}
	if graph != nil {
		_ = C.cuGraphDestroy(graph) // the replayable one is a copy
	}
	return replayable, err
}

func (b *gpu) rawStream() C.CUstream { return C.CUstream(unsafe.Pointer(b.stream.C())) }
