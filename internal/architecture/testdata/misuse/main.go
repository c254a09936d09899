// Misuse calls every exported function and method with seeded mixtures of sound and senseless arguments, in the folder
// that it is given, and fails if one panics. The test writes catalogue.go, which lists them.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

const callsEach = 60

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// sound returns working objects, from which a call gets further than from zero values.
func sound() (objects []reflect.Value) {
	cpu, g, model := device.CPU(1), gorgonia.NewGraph(), nn.NewModel(0)
	l, x, labels := model.Layers(nn.Training), nn.Input(g, "x", 3, 1, 3, 3), nn.Input(g, "labels", 3)
	logits := l.Linear("fc", nn.Flatten(l.BatchNorm("norm", x)), 3)
	loss := nn.CrossEntropy(logits, labels)
	program := must(nn.Compile(cpu, model.Gradient(loss), loss, logits))
	solver := optim.New(optim.PIACVI{}, optim.Settings{})
	must(0, solver.Init(model.Parameters()))

	set := &data.Set{Side: 28, Channels: 1, Pixels: make([]uint8, 3*784), Labels: []int{0, 1, 0}, Classes: []string{"a", "b"}}
	config := must(gan.Preset("default"))
	config.Width, config.Batch, config.FitSamples, config.RandomRows, config.Steps = 1, 2, 1, 1, 1
	trainer, classifier := must(gan.New(config, set, cpu)), must(eval.MNISTClassifier())
	problem := must(fit.Problem(must(fit.Preset("default")), &data.Set{Side: 1, Channels: 1, Pixels: []uint8{0, 1, 2, 3}, Labels: []int{0, 1, 0, 1}, Classes: set.Classes}, fit.Options{}))
	var batch *training.Batch
	losses := problem.Losses
	problem.Losses = func(b *training.Batch) []*nn.Node { batch = b; return losses(b) }
	general := must(training.New(problem, cpu))
	ended, end := context.WithCancel(context.Background())
	end()
	of := reflect.ValueOf
	return []reflect.Value{
		of(cpu), of(device.CPU(1)), of(g), of(model), of(nn.NewModel(0)), of(l), of(nn.NewModel(0).Layers(nn.Inference)),
		of(x), of(labels), of(logits), of(loss), of(model.Gradient(loss)), of(new(nn.Node)), of(program), of(must(program.Buffer(x))),
		of(solver), of(model.Parameters()), of(optim.EG{}), of(must(solver.State())), of(must(solver.Snapshot())),
		of(set), of(config), of(trainer), of(must(trainer.State())), of(must(trainer.Generator())),
		of(problem), of(general), of(batch), of(must(general.Deliver(0))), of(must(general.State())), of(must(run.Create("folder", nil))), of(run.Defaults()),
		of(classifier), of(must(classifier.On(cpu))), of(models.Classifier(9, 3)), of(ended), of(io.Discard),
	}
}

type inventor struct {
	*rand.Rand
	sound []reflect.Value
}

func oneOf[T any](r inventor, values ...T) T { return values[r.IntN(len(values))] }

// isHandle reports whether only a programmer's error could give a nil or a zero one.
func isHandle(t reflect.Type) bool {
	return t.Kind() == reflect.Pointer && slices.Contains([]string{"training.Trainer", "training.Batch", "training.Delivered", "run.Folder"}, t.Elem().String())
}

// value makes up an argument. Past some depth it is a zero value.
func (r inventor) value(t reflect.Type, depth int) reflect.Value {
	var fitting []reflect.Value
	for _, object := range r.sound {
		if object.Type().AssignableTo(t) {
			fitting = append(fitting, object)
		}
	}
	if len(fitting) > 0 && (r.IntN(5) > 0 || isHandle(t)) {
		return oneOf(r, fitting...)
	}
	v := reflect.New(t).Elem()
	if depth > 3 || r.IntN(5) == 0 {
		return v
	}
	switch {
	case v.CanInt():
		v.SetInt(oneOf[int64](r, -1, 1, 1, 2, 3, 28, math.MinInt64, math.MaxInt64))
	case v.CanUint():
		v.SetUint(oneOf[uint64](r, 1, 3, math.MaxUint64))
	case v.CanFloat():
		v.SetFloat(oneOf(r, -1, 0.5, 1, 2, math.NaN(), math.Inf(1)))
	}
	switch t.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.String:
		v.SetString(oneOf(r, "a", "fc", "fc.weight", "a/b", "\x00"))
	case reflect.Slice:
		for range oneOf(r, 1, 2, 3) {
			v = reflect.Append(v, r.value(t.Elem(), depth+1))
		}
	case reflect.Pointer:
		if strings.Contains(t.Elem().PkgPath(), "acvi") || t.Elem().PkgPath() == "" {
			v = reflect.New(t.Elem())
			v.Elem().Set(r.value(t.Elem(), depth+1))
		}
	case reflect.Struct:
		for i := range t.NumField() {
			if t.Field(i).IsExported() {
				v.Field(i).Set(r.value(t.Field(i).Type, depth+1))
			}
		}
	case reflect.Func:
		v = reflect.MakeFunc(t, func([]reflect.Value) (results []reflect.Value) {
			for result := range t.Outs() {
				results = append(results, r.value(result, depth+1))
			}
			return results
		})
	}
	return v
}

func allocated() uint64 {
	bytes := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(bytes)
	return bytes[0].Value.Uint64()
}

// survives calls a function some times, and prints its first panic.
func (r inventor) survives(name string, function reflect.Value) (survived bool) {
	defer func() {
		if cause := recover(); cause != nil {
			_, stack, _ := strings.Cut(string(debug.Stack()), "\npanic(")
			_, place, _ := strings.Cut(stack, "/acvi/")
			fmt.Printf("%s panics: %v, in %s\n", name, cause, strings.Join(strings.SplitN(place+"\n\n", "\n", 3)[:2], ""))
		}
	}()
	// Calls that do real work, as their memory shows, are repeated less.
	for calls, start := 0, allocated(); calls < callsEach && allocated()-start < 20<<20; calls++ {
		var arguments []reflect.Value
		for t := range function.Type().Ins() {
			arguments = append(arguments, r.value(t, 0))
		}
		if function.Type().IsVariadic() {
			function.CallSlice(arguments)
		} else {
			function.Call(arguments)
		}
	}
	return true
}

func main() {
	must(0, os.Chdir(os.Args[1]))
	r, tried, failed := inventor{rand.New(rand.NewPCG(1, 2)), sound()}, 0, false
	try := func(name string, function reflect.Value) {
		tried++
		failed = !r.survives(name, function) || failed
	}
	for _, function := range functions {
		try(runtime.FuncForPC(function.Pointer()).Name(), function)
	}
	for _, t := range types {
		if t.Kind() == reflect.Interface {
			continue
		}
		for method := range t.Methods() {
			try(t.String()+"."+method.Name, method.Func)
		}
		for method := range reflect.PointerTo(t).Methods() {
			if _, ofValue := t.MethodByName(method.Name); !ofValue {
				try(t.String()+"."+method.Name, method.Func)
			}
		}
	}
	fmt.Println(tried, "functions were tried")
	if failed || tried < 200 {
		os.Exit(1)
	}
}
