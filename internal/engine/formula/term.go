package formula

// Term is an expression in numbered inputs. Terms never change, so they may share parts.
type Term struct {
	Op    Op
	Args  []*Term
	Input int     // of Input
	Value float64 // of Constant
}

// In is the input of that number.
func In(number int) *Term { return &Term{Op: Input, Input: number} }

// Number is a constant.
func Number(v float64) *Term { return &Term{Op: Constant, Value: v} }

// Of applies the primitive to as many terms as its arity. A factor of 1 is left out.
func (op Op) Of(args ...*Term) *Term {
	if op == Mul {
		for i, arg := range args {
			if arg.Op == Constant && arg.Value == 1 {
				return args[1-i]
			}
		}
	}
	return &Term{Op: op, Args: args}
}

// Rectifier reports whether t is a LeakyReLU of its first argument a: a where a > 0, else a·slope, with 0 ≤ slope < 1.
func (t *Term) Rectifier() (slope float64, is bool) {
	if t.Op != Positive || t.Args[1] != t.Args[0] {
		return 0, false
	}
	below := t.Args[2]
	if below.Op != Mul || below.Args[0] != t.Args[0] || below.Args[1].Op != Constant {
		return 0, false
	}
	slope = below.Args[1].Value
	return slope, 0 <= slope && slope < 1
}

// Replace returns t with each part p replaced by with(p), where that is not nil.
func (t *Term) Replace(with func(part *Term) *Term) *Term {
	done := map[*Term]*Term{}
	var visit func(t *Term) *Term
	visit = func(t *Term) *Term {
		if done[t] != nil {
			return done[t]
		}
		result := with(t)
		if result == nil {
			result = &Term{Op: t.Op, Input: t.Input, Value: t.Value}
			for _, arg := range t.Args {
				result.Args = append(result.Args, visit(arg))
			}
		}
		done[t] = result
		return result
	}
	return visit(t)
}

// Reads reports whether t has the input of that number.
func (t *Term) Reads(input int) (reads bool) {
	t.Replace(func(part *Term) *Term {
		reads = reads || part.Op == Input && part.Input == input
		return nil
	})
	return reads
}

// Derivative returns seed·∂t/∂x for the input x of that number, and nil where that is zero everywhere.
// With the gradient of t's result as the seed, this is the gradient of x.
func (t *Term) Derivative(input int, seed *Term) *Term {
	done := map[*Term]*Term{}
	var d func(t *Term) *Term
	d = func(t *Term) *Term {
		if t.Op == Input && t.Input == input {
			return seed
		}
		if _, known := done[t]; !known {
			var args, slopes [3]*Term
			for i, arg := range t.Args {
				args[i], slopes[i] = arg, d(arg)
			}
			done[t] = chain(t, args[0], args[1], slopes[0], slopes[1], slopes[2])
		}
		return done[t]
	}
	return d(t)
}

// chain is the derivative of y = op(a, b, c), given da, db and dc, those of its arguments.
func chain(y, a, b, da, db, dc *Term) *Term {
	one := Number(1)
	switch y.Op {
	case Add:
		return plus(da, db)
	case Sub:
		return minus(da, db)
	case Mul:
		return plus(times(da, b), times(db, a))
	case Div:
		return over(minus(da, times(db, y)), b)
	case Positive:
		if db == nil && dc == nil {
			return nil
		}
		if _, is := y.Rectifier(); is {
			a = y // of the same sign, and a network keeps y anyway
		}
		return Positive.Of(a, orZero(db), orZero(dc))
	case Sqrt:
		return over(da, Add.Of(y, y))
	case Exp:
		return times(da, y)
	case Log:
		return over(da, a)
	case Tanh:
		return times(da, Sub.Of(one, Mul.Of(y, y)))
	case Sigmoid:
		return times(da, Mul.Of(y, Sub.Of(one, y)))
	case Softplus:
		return times(da, Sigmoid.Of(a))
	}
	return nil
}

// Arithmetic on derivatives, of which nil is zero.

func orZero(d *Term) *Term {
	if d == nil {
		return Number(0)
	}
	return d
}

func plus(d, e *Term) *Term {
	switch {
	case d == nil:
		return e
	case e == nil:
		return d
	}
	return Add.Of(d, e)
}

func minus(d, e *Term) *Term {
	if e == nil {
		return d
	}
	return Sub.Of(orZero(d), e)
}

func times(d, factor *Term) *Term {
	if d == nil {
		return nil
	}
	return Mul.Of(d, factor)
}

func over(d, divisor *Term) *Term {
	if d == nil {
		return nil
	}
	return Div.Of(d, divisor)
}
