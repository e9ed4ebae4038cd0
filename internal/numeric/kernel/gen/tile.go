package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// tile emits out[i][j] = Σₚ a[i·aRow + p·aDepth]·b[p·stride + j], for the tileRows
// rows and three vectors of columns whose sums fill the registers. Rows of out begin stride apart too.
// Meanwhile it prefetches from ahead, at a pace that covers a row of the result in the depth of a block.
func tile(s isa) {
	const vectors, rowsAhead = 3, 8
	TEXT("tile"+s.name, NOSPLIT, fmt.Sprintf("func(out, a, b *float%d, ahead *float64, aRow, aDepth, stride, depth int)", 8*s.size))
	Pragma("noescape")
	inBytes := func(parameter string) Register {
		r := Load(Param(parameter), GP64())
		IMUL3Q(U32(s.size), r, r)
		return r
	}
	aRow, aDepth, stride := inBytes("aRow"), inBytes("aDepth"), inBytes("stride")
	b, depth, a := Load(Param("b"), GP64()), Load(Param("depth"), GP64()), everyThirdRow(Load(Param("a"), GP64()), aRow, s.tileRows)
	sums := make([][vectors]VecVirtual, s.tileRows)
	for i := range sums {
		sums[i] = [vectors]VecVirtual{s.zero(), s.zero(), s.zero()}
	}
	column := func(row Register, v int) Mem { return Mem{Base: row, Disp: v * s.lanes * s.size} }

	ahead := Load(Param("ahead"), GP64())
	Label("depth")
	PREFETCHT1(Mem{Base: ahead})
	ADDQ(U8(3*s.size), ahead)
	var ofB [vectors]VecVirtual
	for v := range ofB {
		if ofB[v] = s.whole().load(column(b, v)); s.startsLine(v) {
			PREFETCHT0(column(b, v).Idx(stride, rowsAhead))
		}
	}
	for i := range sums {
		ofA := s.broadcastRow(a, aRow, i)
		for v := range ofB {
			s.multiplyAdd(ofB[v], ofA, sums[i][v])
		}
	}
	ADDQ(stride, b)
	for _, pointer := range a {
		ADDQ(aDepth, pointer)
	}
	DECQ(depth)
	JNZ(LabelRef("depth"))

	out := Load(Param("out"), GP64())
	for _, row := range sums {
		for v, sum := range row {
			VMOVUPD(sum, column(out, v))
		}
		ADDQ(stride, out)
	}
	VZEROUPPER()
	RET()
}

// everyThirdRow returns pointers from which, with the stride in bytes, count rows can be addressed.
func everyThirdRow(first, stride Register, count int) []Register {
	pointers := []Register{first}
	for 3*len(pointers) < count {
		next := GP64()
		LEAQ(Mem{Base: pointers[len(pointers)-1], Index: stride, Scale: 2}, next)
		ADDQ(stride, next)
		pointers = append(pointers, next)
	}
	return pointers
}

// broadcastRow loads into every lane the value that those pointers address in a row.
func (s isa) broadcastRow(pointers []Register, stride Register, row int) VecVirtual {
	value, v := Mem{Base: pointers[row/3]}, s.vector()
	if row%3 > 0 {
		value = value.Idx(stride, uint8(row%3))
	}
	either(s, VBROADCASTSD, VBROADCASTSS)(value, v)
	return v
}
