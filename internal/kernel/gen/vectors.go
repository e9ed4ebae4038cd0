package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// sumSquares emits a loop that returns the squared norm of what term yields.
func (s isa) sumSquares(term func(at func(Register) Mem, move mover) VecVirtual) {
	sums := [4]VecVirtual{s.zero(), s.zero(), s.zero(), s.zero()}
	s.sweep("values", Load(Param("n"), GP64()), len(sums), func(index Register, vectors int, move mover) {
		for v := range vectors {
			t := term(func(base Register) Mem { return s.at(base, index, v) }, move)
			VFMADD231PD(t, t, sums[v])
		}
	})
	VADDPD(sums[1], sums[0], sums[0])
	VADDPD(sums[3], sums[2], sums[2])
	VADDPD(sums[2], sums[0], sums[0])
	four, high := YMM(), XMM()
	VMOVAPD(s.fold(sums[0]), four)
	VEXTRACTF128(U8(1), four, high)
	VADDPD(four.AsX(), high, high)
	VHADDPD(high, high, high)
	VZEROUPPER()
	Store(high, ReturnIndex(0))
	RET()
}

// copySquares emits dst = x, returning ‖x‖².
func copySquares(s isa) {
	TEXT("copySquares"+s.name, NOSPLIT, "func(dst, x *float64, n int) float64")
	Pragma("noescape")
	dst, x := Load(Param("dst"), GP64()), Load(Param("x"), GP64())
	s.sumSquares(func(at func(Register) Mem, move mover) VecVirtual {
		v := move.load(at(x))
		move.store(v, at(dst))
		return v
	})
}

// deviation emits ‖(x − center)∘scale‖². With sums it also adds x − center to
// first and its square to second.
func deviation(s isa, name string, sums bool) {
	signature := "x, center, scale *float64, n int) float64"
	if sums {
		signature = "first, second, " + signature
	}
	TEXT(name+s.name, NOSPLIT, "func("+signature)
	Pragma("noescape")
	x, center, scale := Load(Param("x"), GP64()), Load(Param("center"), GP64()), Load(Param("scale"), GP64())
	var first, second Register
	if sums {
		first, second = Load(Param("first"), GP64()), Load(Param("second"), GP64())
	}
	s.sumSquares(func(at func(Register) Mem, move mover) VecVirtual {
		v := move.load(at(x))
		VSUBPD(move.load(at(center)), v, v)
		if sums {
			sum, squares := move.load(at(first)), move.load(at(second))
			VADDPD(v, sum, sum)
			VFMADD231PD(v, v, squares)
			move.store(sum, at(first))
			move.store(squares, at(second))
		}
		VMULPD(move.load(at(scale)), v, v)
		return v
	})
}
