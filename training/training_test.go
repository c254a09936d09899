package training

import (
	"errors"
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/projection"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// scalar is a network of one weight w, which gives w·x.
var scalar = models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.Linear("fc", x, 1, nn.NoBias()) })

// bilinear is the game min_a max_b a·b on inputs of 1, with plain steps of 0.1.
func bilinear(method string) Problem {
	s := Defaults()
	s.Method, s.Optimizer, s.Batch, s.Steps = method, "plain", 2, 1
	return Problem{
		Settings: s, Data: data.Arrays{"x": {Shape: []int{1}, Values: []float32{1, 1, 1}}},
		Players: []Player{{Name: "A", Network: scalar, Input: "x", Rate: 0.1}, {Name: "B", Network: scalar, Input: "x", Rate: 0.1}},
		Losses: func(b *Batch) []*nn.Node {
			product := nn.Mean(nn.Mul(scalar.Forward(b.Layers(0), b.Input("x")), scalar.Forward(b.Layers(1), b.Input("x"))))
			return []*nn.Node{product, nn.Scale(product, -1)}
		},
	}
}

func start(t *testing.T, p Problem) *Trainer {
	t.Helper()
	trainer := must(New(p, nil))(t)
	t.Cleanup(func() { _ = trainer.Close() })
	return trainer
}

func weights(t *testing.T, trainer *Trainer) (a, b float64) {
	s := must(trainer.State())(t)
	return float64(s.Tensors["A.x"][0]), float64(s.Tensors["B.x"][0])
}

func TestAStepOfAGameFollowsItsEquations(t *testing.T) {
	for name, c := range map[string]struct {
		method string
		change func(p *Problem)
		step   func(a, b float64) (float64, float64)
	}{
		"in turn":  {"gda", func(*Problem) {}, func(a, b float64) (float64, float64) { return a - 0.1*b, b + 0.1*(a-0.1*b) }},
		"together": {"eg", func(*Problem) {}, func(a, b float64) (float64, float64) { return a - 0.1*(b+0.1*a), b + 0.1*(a-0.1*b) }},
		"three turns of the first": {"gda", func(p *Problem) { p.Players[0].Turns = 3 },
			func(a, b float64) (float64, float64) { return a - 0.3*b, b + 0.1*(a-0.3*b) }},
		"two turns of the last": {"gda", func(p *Problem) { p.Players[1].Turns = 2 }, func(a, b float64) (float64, float64) {
			b += 0.1 * a
			return a - 0.1*b, b + 0.1*(a-0.1*b)
		}},
		"a schedule": {"gda", func(p *Problem) { p.Schedule = func(step int) float64 { return 2 * float64(step) } },
			func(a, b float64) (float64, float64) { return a - 0.2*b, b + 0.2*(a-0.2*b) }},
	} {
		p := bilinear(c.method)
		c.change(&p)
		trainer := start(t, p)
		wantA, wantB := c.step(weights(t, trainer))
		must(0, trainer.Run(t.Context()))(t)
		if a, b := weights(t, trainer); math.Abs(a-wantA)+math.Abs(b-wantB) > 1e-6 {
			t.Errorf("%s: got %v and %v, want %v and %v", name, a, b, wantA, wantB)
		}
	}
}

func TestDeliveriesFollowStepsAndRestores(t *testing.T) {
	p := bilinear("pi-acvi")
	p.Players[1].Constraints.Boxes = []projection.Box{{Lower: new(-5.0), Upper: new(5.0)}}
	p.Constants = map[string][]float32{"kept as is": {3}}
	trainer := start(t, p)
	first := must(trainer.State())(t)
	for _, move := range []func() error{trainer.Wait, trainer.Step, func() error { return trainer.Restore(first) }} {
		must(0, move())(t)
		_, b := weights(t, trainer)
		b = max(-5, min(b, 5))
		var outputs []float32
		inputs := data.Arrays{"x": {Shape: []int{1}, Values: append(make([]float32, DeliveredBatch), 2)}}
		must(0, must(trainer.Deliver(1))(t).Apply(inputs, func(_ int, y []float32) { outputs = append(outputs, y...) }))(t)
		bound := *must(trainer.Certify())(t)["B"].Lipschitz
		if len(outputs) != DeliveredBatch+1 || outputs[DeliveredBatch] != float32(2*b) || math.Abs(bound-math.Abs(b)) > 1e-4 {
			t.Errorf("at step %d the weight is %v, the last output %v and the bound %v", trainer.Steps(), b, outputs[len(outputs)-1], bound)
		}
	}
	if !reflect.DeepEqual(must(trainer.State())(t), first) || first.Tensors["kept as is"][0] != 3 {
		t.Errorf("the state was %v", first)
	}
}

func TestEachPlayerGetsTheMethodThatSuitsItsSet(t *testing.T) {
	methods := func(name string, first, last projection.Set) []optim.Method {
		p := bilinear(name)
		p.Settings.Steps, p.Settings.Beta, p.Players[0].Turns, p.Players[0].Constraints, p.Players[1].Constraints = 1000, 0.02, 2, first, last
		must(0, p.check())(t)
		return []optim.Method{p.method(&p.Players[0]), p.method(&p.Players[1])}
	}
	none, sparse := projection.Set{}, projection.Set{Sparse: []projection.Sparse{{Density: 0.5}}}
	tuned, _ := optim.Recommended(sparse, 1000)
	rising := func(rise int) optim.Method {
		return optim.PIACVI{Beta: 2 * tuned.Beta, FinalBeta: 2 * tuned.FinalBeta, Rise: rise, Warmup: 20, Inner: 20}
	}
	for i, c := range [][2][]optim.Method{
		{methods("pi-acvi", none, sparse), {optim.PIACVI{Beta: 0.02, Warmup: 20, Inner: 20}, rising(600)}},
		{methods("pi-acvi", sparse, sparse), {rising(1200), rising(600)}},
		{methods("prune", sparse, none), {optim.Prune{Begin: 400, End: 1200}, optim.GDA{}}},
	} {
		if !slices.Equal(c[0], c[1]) {
			t.Errorf("case %d: got %+v, want %+v", i, c[0], c[1])
		}
	}
}

func TestSchedules(t *testing.T) {
	s := Settings{Ramp: 4, DecayStart: 10, DecayEnd: 20, DecayFloor: 0.01}
	for step, want := range map[int]float64{1: 0.25, 4: 1, 10: 1, 15: 0.1, 20: 0.01, 1000: 0.01} {
		if got := s.rateFactor(step); math.Abs(got-want) > 1e-12 {
			t.Errorf("step %d: rate factor %g, want %g", step, got, want)
		}
	}
	for step, want := range map[int]float64{1: 1, 11: 0.5, 991: 0.01, 5000: 0.01} {
		if got := averageWeight(step, 100); math.Abs(got-want) > 1e-12 {
			t.Errorf("step %d: averaging weight %g, want %g", step, got, want)
		}
	}
}

func TestFaultyProblemsAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(p *Problem){
		"no players":                           func(p *Problem) { p.Players = nil },
		`player 2 is named "a"`:                func(p *Problem) { p.Players[1].Name = "a" },
		"B's rate is 0":                        func(p *Problem) { p.Players[1].Rate = 0 },
		"there is no network":                  func(p *Problem) { p.Players[0].Network = nil },
		"no such tensor":                       func(p *Problem) { p.Players[0].Input = "y" },
		"2 players and 0":                      func(p *Problem) { p.Losses = func(*Batch) []*nn.Node { return nil } },
		`no tensor "x"`:                        func(p *Problem) { p.Data = data.Arrays{"y": {Values: []float32{1}}} },
		"as many in each":                      func(p *Problem) { p.Data.(data.Arrays)["y"] = data.Array{Values: []float32{1}} },
		`named "loss_a"`:                       func(p *Problem) { p.Metrics = []Metric{{Name: "loss_a"}} },
		`named "seconds"`:                      func(p *Problem) { p.Metrics = []Metric{{Name: "seconds"}} },
		"title of its own":                     func(p *Problem) { p.Players[0].Title = "B" },
		`constant "m"`:                         func(p *Problem) { p.Constants = map[string][]float32{"m": {1}} },
		"needs Metrics":                        func(p *Problem) { p.Score = func(*Trainer, bool) (Score, error) { return Score{}, nil } },
		`example 0 of the array "x" holds NaN`: func(p *Problem) { p.Data = data.Arrays{"x": {Shape: []int{1}, Values: []float32{float32(math.NaN())}}} },
		"its Network has other.weight": func(p *Problem) {
			p.Players[0].Network = models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.Linear("other", x, 1) })
		},
		`data with "labels"`: func(p *Problem) {
			p.Players[0].Network = models.NewConditional([]int{1}, 2, func(l nn.Layers, x, _ *nn.Node) *nn.Node { return scalar.Forward(l, x) })
		},
		"shared after the A's layers": func(p *Problem) {
			game := p.Losses
			p.Losses = func(b *Batch) []*nn.Node { b.Share(game(b)[0]); return game(b) }
		},
		"unknown method": func(p *Problem) { p.Settings = Settings{} },
	} {
		p := bilinear("gda")
		spoil(&p)
		if _, err := New(p, nil); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an input error with %q", err, want)
		}
	}
}

func TestBatchNormOnOneExampleIsWarnedOf(t *testing.T) {
	p, net := bilinear("gda"), models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.BatchNorm("norm", nn.Reshape(nn.Concat(1, x, nn.Tanh(x)), -1, 1, 2, 1))
	})
	p.Players, p.Warnings = []Player{{Name: "model", Network: net, Input: "x", Rate: 1}}, []string{"its own"}
	p.Losses = func(b *Batch) []*nn.Node { return []*nn.Node{nn.Mean(net.Forward(b.Layers(0), b.Input("x")))} }
	for batch, want := range map[int]int{1: 2, 2: 1} {
		if p.Settings.Batch = batch; len(start(t, p).Problem().Warnings) != want {
			t.Errorf("a batch of %d gets %q", batch, start(t, p).Problem().Warnings)
		}
	}
}

func TestEachNoiseIsDrawnApart(t *testing.T) {
	p := bilinear("gda")
	game := p.Losses
	p.Settings.Batch, p.Losses = 2000, func(b *Batch) []*nn.Node {
		b.Noise(3) // which nothing reads
		return []*nn.Node{nn.Add(nn.Scale(game(b)[0], 0), nn.SquaredError(b.Noise(1), b.Noise(1))), game(b)[1]}
	}
	trainer, last := start(t, p), 0.0
	for range 2 {
		must(0, trainer.Step())(t)
		_, losses := trainer.Losses()
		if math.Abs(losses[0]-2) > 0.3 || losses[0] == last {
			t.Errorf("the variance of a difference of two is %v, after %v", losses[0], last)
		}
		last = losses[0]
	}
}

func TestANetworkThatGivesNoNumbersIsNotDelivered(t *testing.T) {
	p, net := bilinear("gda"), models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return nn.Div(x, scalar.Forward(l, x)) })
	p.Players = []Player{{Name: "model", Network: net, Input: "x", Rate: 1, Constraints: projection.Set{Boxes: []projection.Box{{Lower: new(0.0), Upper: new(0.0)}}}}}
	p.Losses = func(b *Batch) []*nn.Node { return []*nn.Node{nn.Mean(net.Forward(b.Layers(0), b.Input("x")))} }
	if err := start(t, p).ExportONNX(io.Discard); !errors.Is(err, ErrDiverged) || !strings.Contains(err.Error(), "though its weights are") {
		t.Errorf("got %v", err)
	}
}

func TestANetworkWithoutAnInputIsCalibratedOnNoise(t *testing.T) {
	p, net := bilinear("gda"), models.New([]int{1, 2, 1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.BatchNorm("norm", nn.Scale(x, 3)) })
	p.Players = []Player{{Name: "decoder", Network: net, Rate: 1}}
	p.Losses = func(b *Batch) []*nn.Node { return []*nn.Node{nn.Mean(net.Forward(b.Layers(0), b.Noise(1, 2, 1)))} }
	loaded := must(Load(p, must(start(t, p).State())(t), nil))(t)
	defer func() { _ = loaded.Close() }()
	if variance := must(loaded.Model.Get("norm.running_var"))(t)[0]; variance < 8 || variance > 10 {
		t.Errorf("the variance is %v, want about 9", variance)
	}
}
