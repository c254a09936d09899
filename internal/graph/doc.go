// Package graph is the engine under package nn. A network passes through it in four steps:
//
//  1. Functions such as Conv and Map add nodes to a gorgonia graph. Each node has an op (op.go).
//  2. Gorgonia applies the chain rule, with each op's backward (grad.go, gorgonia.go). Gradients are nodes like any other.
//  3. A Machine orders the nodes, and gives each its memory once (plan.go).
//  4. A run is then a fixed list of calls to an engine.Backend, and allocates nothing (machine.go).
//
// Nodes have PyTorch's shapes. Those of four axes, (batch, channel, y, x), are stored channels last, and all others
// row by row. The functions that add nodes expect arguments that nn has checked; what only they can see, they Refuse.
package graph
