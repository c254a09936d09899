// Package edition numbers the rules by which a run reads its networks and its sets. A run keeps the edition that it
// began with, so that a later release continues it under the same constraints, with the same parameters.
package edition

const (
	// First picks the weights under a set by their stored shapes, and spends a budget on the largest of all layers.
	First = 1
	// Latest is that of new runs. It finds each layer's weights from the graph.
	Latest = 2
)
