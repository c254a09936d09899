package tensorboard

import (
	"encoding/binary"
	"hash/crc32"
	"image"
	"image/color"
	"math"
	"math/bits"

	"google.golang.org/protobuf/encoding/protowire"
)

// message is an encoded protocol buffer. Field numbers are those of TensorBoard's event.proto and summary.proto.
type message []byte

func (m message) varint(field protowire.Number, v int) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), uint64(v))
}

func (m message) bytes(field protowire.Number, v []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), v)
}

func event(wallTime float64, step int, what message) message {
	m := message(protowire.AppendFixed64(protowire.AppendTag(nil, 1, protowire.Fixed64Type), math.Float64bits(wallTime)))
	return append(m.varint(2, step), what...)
}

func fileVersion() message { return message{}.bytes(3, []byte("brain.Event:2")) }

// sessionStart makes a TensorBoard that is already watching drop what it has from this event's step on.
func sessionStart() message { return message{}.bytes(7, message{}.varint(1, 1)) }

func summary(values ...message) message {
	var list message
	for _, value := range values {
		list = list.bytes(1, value)
	}
	return message{}.bytes(5, list)
}

func scalar(tag string, v float64) message {
	m := protowire.AppendTag(message{}.bytes(1, []byte(tag)), 2, protowire.Fixed32Type)
	return protowire.AppendFixed32(m, math.Float32bits(float32(v)))
}

func picture(tag string, header image.Config, png []byte) message {
	channels := 3
	if header.ColorModel == color.GrayModel {
		channels = 1
	}
	encoded := message{}.varint(1, header.Height).varint(2, header.Width).varint(3, channels).bytes(4, png)
	return message{}.bytes(1, []byte(tag)).bytes(4, encoded)
}

// frame wraps a message as a TFRecord: its length, the length's checksum, the message, the message's checksum.
func frame(m message) []byte {
	record := binary.LittleEndian.AppendUint64(nil, uint64(len(m)))
	record = binary.LittleEndian.AppendUint32(record, maskedCRC(record))
	return binary.LittleEndian.AppendUint32(append(record, m...), maskedCRC(m))
}

func maskedCRC(data []byte) uint32 {
	return bits.RotateLeft32(crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)), -15) + 0xa282ead8
}
