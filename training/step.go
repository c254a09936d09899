package training

// step queues the work of a step, counted from 1. Every turn has a batch of its own, and so has every pass of a method
// such as EG. Players with several turns take the extra ones first, so that all move in the last. If D has 3 turns and
// G has 1, the second step is
//
//	batch 3: D    batch 4: D    batch 5: D, then G
func (t *Trainer) step(step int) error {
	factor, turns := t.problem.Settings.rateFactor(step), 0
	if t.problem.Schedule != nil {
		factor = t.problem.Schedule(step)
	}
	for _, p := range t.players {
		p.solver.SetRate(factor * p.Rate)
		p.solver.SetAverage(averageWeight(step, p.Average))
		p.delivered.current, turns = false, max(turns, p.Turns)
	}
	passes := t.passes()
	for turn := range turns {
		var room [4]*player // keeps the list off the heap
		active := room[:0]
		for _, p := range t.players {
			if p.Turns >= turns-turn {
				active = append(active, p)
			}
		}
		for pass := range passes {
			if err := t.move(active, ((step-1)*turns+turn)*passes+pass); err != nil {
				return err
			}
		}
		for _, p := range active {
			if err := p.solver.Finish(); err != nil {
				return err
			}
		}
	}
	return nil
}

// passes is the number of gradients in an update: 2 for EG, else 1.
func (t *Trainer) passes() int { return t.players[0].solver.Passes() }

// move updates some players on the k-th batch. They take turns, each against the new weights of those before it. But a
// method of several passes needs all gradients at one point.
func (t *Trainer) move(active []*player, k int) error {
	if err := t.feed(k); err != nil {
		return err
	}
	together := t.passes() > 1
	for i, p := range active {
		if i == 0 || t.problem.FreshNoise && !together {
			if err := t.draw(p, k); err != nil {
				return err
			}
		}
		if p.gradient.Run(k); !together {
			if err := p.update(); err != nil {
				return err
			}
		}
	}
	for i := 0; together && i < len(active); i++ {
		if err := active[i].update(); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) update() error { return p.solver.Update(p.Model.Parameters()) }

// feed loads the k-th batch of the data.
func (t *Trainer) feed(k int) error {
	return t.problem.Data.Feed(t.players[0].gradient, t.batch.inputs, t.order, k)
}

// feedFirst brings the data to the device, and shows any fault of it before training.
func (t *Trainer) feedFirst() error { return t.feed(0) }

// draw makes a player's noise for the k-th batch, and computes what all players share.
func (t *Trainer) draw(p *player, k int) error {
	first := uint64(0)
	for _, noise := range t.batch.noise {
		if err := p.gradient.SetNormal(noise, p.noise.Sub(uint64(k)), first); err != nil {
			return err
		}
		first += uint64(noise.Shape().TotalSize())
	}
	t.shared.Run(k)
	return nil
}
