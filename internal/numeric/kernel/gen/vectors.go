package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// nextSamples is how many bytes to prefetch ahead. Samples come from another core's cache, one after another.
const nextSamples = 4096

// squares emits dst = x, or dst = dst∘x, returning ‖dst‖².
func squares(s isa, name string, multiply bool) {
	TEXT(name+s.name, NOSPLIT, "func(dst, x *float64, n int) float64")
	Pragma("noescape")
	dst, x, sums := Load(Param("dst"), GP64()), Load(Param("x"), GP64()), s.fourZeros()
	s.sweep("values", Load(Param("n"), GP64()), len(sums), func(index Register, vectors int, move mover) {
		for v := range vectors {
			value := move.load(s.at(x, index, v))
			if !multiply && s.startsLine(v) {
				PREFETCHT1(s.at(x, index, v).Offset(nextSamples))
			}
			if multiply {
				VMULPD(move.load(s.at(dst, index, v)), value, value)
			}
			move.store(value, s.at(dst, index, v))
			VFMADD231PD(value, value, sums[v])
		}
	})
	s.returnSum(sums)
}

// deviation emits out[i] = ‖(rows[i] − center)∘scale‖² for four rows. With
// moments it also adds each rows[i] − center to first and its square to second.
func deviation(s isa, name string, moments bool) {
	parameters := "out *[4]float64, rows *[4][]float64, center, scale *float64, n int"
	if moments {
		parameters = "first, second *float64, " + parameters
	}
	TEXT(name+s.name, NOSPLIT, "func("+parameters+")")
	Pragma("noescape")
	rows, center, scale, sums := addresses("rows", 4), Load(Param("center"), GP64()), Load(Param("scale"), GP64()), s.fourZeros()
	var first, second Register
	if moments {
		first, second = Load(Param("first"), GP64()), Load(Param("second"), GP64())
	}
	s.sweep("values", Load(Param("n"), GP64()), 1, func(index Register, _ int, move mover) {
		at := func(base Register) Mem { return s.at(base, index, 0) }
		origin, by := move.load(at(center)), move.load(at(scale))
		var sum, squares VecVirtual
		if moments {
			sum, squares = move.load(at(first)), move.load(at(second))
		}
		for i, row := range rows {
			v := move.load(at(row))
			VSUBPD(origin, v, v)
			if moments {
				VADDPD(v, sum, sum)
				VFMADD231PD(v, v, squares)
			}
			VMULPD(by, v, v)
			VFMADD231PD(v, v, sums[i])
		}
		if moments {
			move.store(sum, at(first))
			move.store(squares, at(second))
		}
	})
	VMOVUPD(s.sumEach(sums), Mem{Base: Load(Param("out"), GP64())})
	VZEROUPPER()
	RET()
}
