package gan

import (
	"cmp"
	"math"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
)

// NetworkClasses returns the number of classes that the given networks know in images of the set's shape. It is 0 if
// they are built in or not conditional, or if the run is on clusters.
func (c Config) NetworkClasses(set *data.Set) (int, error) {
	if c.Clusters > 0 || set == nil {
		return 0, nil
	}
	own, err := c.ownNetworks(imageShape{set.Side, set.Channels})
	if err != nil {
		return 0, err
	}
	g, d := own.Generator.Classes(), own.Discriminator.Classes()
	return min(cmp.Or(g, d), cmp.Or(d, g)), nil
}

// countsName is the key of a conditional run's counts among the Tensors of its State.
const countsName = "images by class"

// classCounts counts the training images of each class. It is nil unless the run is conditional.
type classCounts []float32

func countClasses(set *data.Set) (classCounts, error) {
	if len(set.Labels) != set.Len() {
		return nil, fault.Input("there are %d labels for %d images; a conditional run needs one for each", len(set.Labels), set.Len())
	}
	if i := slices.IndexFunc(set.Labels, func(label int) bool { return label < 0 || label >= len(set.Classes) }); i >= 0 {
		return nil, fault.Input("image %d has the label %d, but the set names %d classes", i, set.Labels[i], len(set.Classes))
	}
	c := make(classCounts, len(set.Classes))
	for class, count := range set.ClassCounts() {
		c[class] = float32(count)
	}
	return c, nil
}

func (c classCounts) total() (images float64) {
	for _, count := range c {
		images += float64(count)
	}
	return images
}

func (c classCounts) check() error {
	if total := c.total(); len(c) > 0 && (!(total > 0) || math.IsInf(total, 0) || slices.Min(c) < 0) {
		return fault.Input("the saved state is damaged: %q does not hold counts", countsName)
	}
	return nil
}

// classOf is the class of the i-th sample. The multiples of the golden ratio spread evenly over [0, 1), so any stretch
// of samples has the classes in the proportions of the training images, more closely than random draws would.
func (c classCounts) classOf(i int) int {
	_, fraction := math.Modf(float64(i+1) * math.Phi)
	rest := fraction * c.total()
	for class, count := range c {
		if rest -= float64(count); rest < 0 {
			return class
		}
	}
	return len(c) - 1
}

// Classes lists the classes that a conditional generator can draw: those that had training images. It is empty for a
// generator that is not conditional, or only on clusters.
func (g *Generator) Classes() []int {
	if g == nil || g.clustered {
		return nil
	}
	var classes []int
	for class, count := range g.counts {
		if count > 0 {
			classes = append(classes, class)
		}
	}
	return classes
}

// Labels returns the classes or clusters that Sample and Embed ask a conditional generator for, in their first n images
// of any seed. They have the proportions of the training images. It returns nil for any other generator.
func (g *Generator) Labels(n int) []int {
	if g.canDraw(n) != nil || len(g.counts) == 0 {
		return nil
	}
	labels := make([]int, n)
	for i := range labels {
		labels[i] = g.counts.classOf(i)
	}
	return labels
}
