package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// rotate emits count plane rotations down the rows of a matrix. The row that
// one rotation hands to the next stays in registers.
func rotate(s isa) {
	TEXT("rotate"+s.name, NOSPLIT, "func(rows, turns *float64, count, n int)")
	Pragma("noescape")
	stride, loops := Load(Param("n"), GP64()), 0
	s.sweep("columns", Load(Param("n"), GP64()), 1, func(index Register, _ int, move mover) {
		row, turns, count := Load(Param("rows"), GP64()), Load(Param("turns"), GP64()), Load(Param("count"), GP64())
		carried := move.load(s.at(row, index, 0))
		loops++
		loop := fmt.Sprintf("turn%d", loops)
		Label(loop)
		next, cos, sin, upper := GP64(), s.vector(), s.vector(), s.vector()
		LEAQ(Mem{Base: row, Index: stride, Scale: 8}, next)
		lower := move.load(s.at(next, index, 0))
		VBROADCASTSD(Mem{Base: turns}, cos)
		VBROADCASTSD(Mem{Base: turns, Disp: 8}, sin)
		VMULPD(sin, lower, upper)
		VFMADD231PD(cos, carried, upper)
		VMULPD(cos, lower, lower)
		VFNMADD213PD(lower, sin, carried)
		move.store(upper, s.at(row, index, 0))
		MOVQ(next, row)
		ADDQ(U8(16), turns)
		DECQ(count)
		JNZ(LabelRef(loop))
		move.store(carried, s.at(row, index, 0))
	})
	VZEROUPPER()
	RET()
}
