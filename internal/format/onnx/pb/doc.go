// Package pb has the messages of an ONNX file, generated from onnx.proto. To generate them again, install protoc, and run
// go install google.golang.org/protobuf/cmd/protoc-gen-go.
package pb

//go:generate protoc --go_out=. --go_opt=paths=source_relative onnx.proto
