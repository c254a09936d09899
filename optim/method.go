package optim

// Method is an update rule with its own parameters, such as PIACVI or GDA. Any package may add one: see the example.
//
// A method that needs several gradients for one step, as EG does, also has a method Passes() int that says how many.
type Method interface {
	// Name identifies the method in a saved state.
	Name() string
	// Start checks the method's parameters, and allocates its state with p.Keep.
	Start(p *Player) (Rule, error)
}

// Rule is a method at work on one player. All that it remembers must lie in kept vectors or follow from
// Player.Calls; then it saves and restores exactly, with no code of its own.
type Rule struct {
	// Update uses one gradient. Player.Calls already counts it.
	Update func() error
	// Finish is the part of a step that waits until the other players of a game have moved. It may be nil.
	Finish func() error
}
