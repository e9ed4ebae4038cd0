// Package npy reads NumPy's .npy format as rows of numbers.
package npy

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Magic opens every .npy file.
const Magic = "\x93NUMPY"

const maxHeaderBytes = 1 << 16

// Header describes an array as rows: the first axis counts them and the others
// are flattened. An array with a single axis is one row.
type Header struct {
	Type    Type
	Rows    int64
	Width   int
	Fortran bool

	rowShape []int
	length   int64
}

var (
	descrPattern = regexp.MustCompile(`['"]descr['"]\s*:\s*(?:['"]([^'"]*)['"]|\[)`)
	orderPattern = regexp.MustCompile(`['"]fortran_order['"]\s*:\s*(True|False)`)
	shapePattern = regexp.MustCompile(`['"]shape['"]\s*:\s*\(([^)]*)\)`)

	errHeader = errors.New("the .npy header is damaged")
)

// Limits bound the number of values in a row.
type Limits struct {
	Row int
	// Epoch, if set, takes the place of Row for an array of epochs.
	Epoch int
}

// Epochs returns the last two axes of an array of epochs × channels × times, and
// zeros for any other. Two equal axes are square matrices, and an axis of 1 is padding.
func (h Header) Epochs() (channels, times int) {
	if !areEpochs(h.rowShape) {
		return 0, 0
	}
	return h.rowShape[0], h.rowShape[1]
}

func areEpochs[T int | int64](rowShape []T) bool {
	return len(rowShape) == 2 && rowShape[0] != rowShape[1] && min(rowShape[0], rowShape[1]) > 1
}

// ReadHeader reads up to the first value.
func ReadHeader(r io.Reader, limits Limits) (Header, error) {
	text, length, err := readDictionary(r)
	if err != nil {
		return Header{}, err
	}
	descr, order, shape := descrPattern.FindStringSubmatch(text), orderPattern.FindStringSubmatch(text), shapePattern.FindStringSubmatch(text)
	if descr == nil || order == nil || shape == nil {
		return Header{}, errHeader
	}
	if descr[1] == "" {
		return Header{}, errors.New("the array has named fields; save a plain one, from numpy.lib.recfunctions.structured_to_unstructured")
	}
	h := Header{Fortran: order[1] == "True", length: length}
	h.Type, err = parseType(descr[1])
	if err != nil {
		return Header{}, err
	}
	return h, h.setShape(shape[1], limits)
}

func readDictionary(r io.Reader) (text string, length int64, err error) {
	var lead [12]byte
	if _, err := io.ReadFull(r, lead[:10]); err != nil || string(lead[:6]) != Magic {
		return "", 0, errors.New("this is not a .npy file")
	}
	switch length = 10; lead[6] {
	case 1:
	case 2, 3:
		length = 12
		if _, err := io.ReadFull(r, lead[10:]); err != nil {
			return "", 0, errHeader
		}
	default:
		return "", 0, fmt.Errorf("version %d of the .npy format is not supported", lead[6])
	}
	size := binary.LittleEndian.Uint32(lead[8:])
	if size > maxHeaderBytes {
		return "", 0, errHeader
	}
	dictionary := make([]byte, size)
	if _, err := io.ReadFull(r, dictionary); err != nil {
		return "", 0, errHeader
	}
	return string(dictionary), length + int64(size), nil
}

func (h *Header) setShape(text string, limits Limits) error {
	var shape []int64
	for field := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		n, err := strconv.ParseInt(strings.TrimSuffix(field, "L"), 10, 64)
		if err != nil || n < 0 {
			return errHeader
		}
		shape = append(shape, n)
	}
	if len(shape) < 2 {
		shape = append([]int64{1}, shape...)
	}
	maxWidth := limits.Row
	if limits.Epoch > 0 && areEpochs(shape[1:]) {
		maxWidth = limits.Epoch
	}
	h.Rows, h.Width = shape[0], 1
	for _, n := range shape[1:] {
		if n == 0 || n > int64(maxWidth/h.Width) {
			return fmt.Errorf("the array has shape (%.60s), but a sample must have between 1 and %d values", text, maxWidth)
		}
		h.Width *= int(n)
		h.rowShape = append(h.rowShape, int(n))
	}
	if h.Rows > math.MaxInt64/2/int64(h.Width*h.Type.Size) {
		return errHeader
	}
	return nil
}
