package gan

import (
	"fmt"

	"github.com/acvi-project/acvi/internal/method"
	"github.com/acvi-project/acvi/internal/setspec"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/projection"
)

// role tells the two networks apart. Tags prefix the names of tensors, and key the random streams.
type role struct{ tag, name string }

var (
	generatorRole     = role{"G", "generator"}
	discriminatorRole = role{"D", "discriminator"}
)

// Methods lists the values of Config.Method that need no particular set. Beside them, "prune" needs a sparse one, and
// "spectral-norm" a spectral one.
func Methods() []string { return method.General() }

// method returns the method of one network.
func (c Config) method(r role) optim.Method {
	if c = c.Resolved(); r == discriminatorRole {
		updates := max(c.DSteps, 1) // which its solver counts
		c.PruneStart, c.ScheduleSteps = updates*c.PruneStart, updates*c.ScheduleSteps
	}
	return method.New(c, c.given(r), c.Generator, c.Discriminator)
}

// blame says whose part an error is about.
func (r role) blame(part string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the %s's %s: %w", r.name, part, err)
}

// player is one network in training, with its solver.
type player struct {
	role
	net    *models.Network
	model  *nn.Model
	solver *optim.Solver
}

func newPlayer(c Config, r role, net *models.Network) (*player, error) {
	deviation := 0.0
	if c.Init == "normal" {
		deviation = c.InitDeviation
	}
	settings := optim.Settings{Adam: optim.Adam{Beta1: c.Beta1, Beta2: c.Beta2}, Plain: c.Optimizer == "plain"}
	if r == generatorRole && c.Average > 0 {
		settings.Average = 1 / float64(c.Average)
	}
	err := c.constrain(r, &settings)
	return &player{r, net, nn.NewNormalModel(nn.NewStream(c.Seed, "start "+r.tag), deviation), optim.New(c.method(r), settings)}, err
}

func (p *player) update() error { return p.solver.Update(p.model.Parameters()) }

// deliveredName is the vector of a State that the delivered generator is the projection of.
func deliveredName(c Config) string {
	if c.Average > 0 {
		return generatorRole.tag + ".average"
	}
	return generatorRole.tag + ".x"
}

// constrain gives a solver's settings one network's constraints.
func (c Config) constrain(r role, settings *optim.Settings) (err error) {
	settings.Stream, settings.Edition = nn.NewStream(c.Seed, "constraints "+r.tag), c.Edition
	settings.Constraints, err = c.constraints(r)
	return err
}

// given returns the set that the user has named for one network.
func (c Config) given(r role) projection.Set {
	if r == discriminatorRole {
		return c.Discriminator
	}
	return c.Generator
}

// constraints gathers one network's constraints.
func (c Config) constraints(r role) (projection.Set, error) {
	return setspec.Gather(c.given(r), c.Projection, c.Resolved().RandomRows, c.ConstraintsFile, r.tag)
}
