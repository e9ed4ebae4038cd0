package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// dots emits out[j][i] = rows[i]·basis[j] for four rows. Meanwhile it
// prefetches the two rows at ahead.
func dots(s isa) {
	TEXT("dots"+s.name, NOSPLIT, "func(out *float64, rows, ahead *[]float64, basis *float64, columns, n int)")
	Pragma("noescape")
	byColumns(s.dotColumns, func(label string, columns int) {
		n, rows := Load(Param("n"), GP64()), addresses("rows", 4)
		ahead := addresses("ahead", 2)
		basis := strided(Load(Param("basis"), GP64()), n, columns)
		sums := make([][4]VecVirtual, columns)
		for j := range sums {
			sums[j] = s.fourZeros()
		}
		s.sweep(label, n, 1, func(index Register, _ int, move mover) {
			for _, row := range ahead {
				PREFETCHT1(s.at(row, index, 0))
			}
			b := make([]VecVirtual, columns)
			for j := range b {
				b[j] = move.load(s.at(basis[j], index, 0))
			}
			for i, row := range rows {
				a := move.load(s.at(row, index, 0))
				for j := range b {
					VFMADD231PD(a, b[j], sums[j][i])
				}
			}
		})
		out := Load(Param("out"), GP64())
		for j, four := range sums {
			VMOVUPD(s.sumEach(four), Mem{Base: out, Disp: laneBytes * j})
		}
	})
}

// sumEach returns a vector whose lane i is the sum of the lanes of four[i].
func (s isa) sumEach(four [4]VecVirtual) Register {
	pair := func(a, b Register) Register {
		low := YMM()
		VUNPCKLPD(b, a, low)
		VUNPCKHPD(b, a, a)
		VADDPD(a, low, low)
		return low
	}
	ab, cd := pair(s.fold(four[0]), s.fold(four[1])), pair(s.fold(four[2]), s.fold(four[3]))
	low := YMM()
	if s.lanes == 8 {
		VSHUFF64X2(U8(0), cd, ab, low)
		VSHUFF64X2(U8(3), cd, ab, ab)
	} else {
		VPERM2F128(U8(0x20), cd, ab, low)
		VPERM2F128(U8(0x31), cd, ab, ab)
	}
	VADDPD(ab, low, low)
	return low
}

// combine emits dst[j] += Σᵢ weights[j][i]·rows[i]. Meanwhile it prefetches
// the count rows at ahead, which the caller will read next.
func combine(s isa) {
	TEXT("combine"+s.name, NOSPLIT, "func(dst, weights *float64, rows, ahead *[]float64, count, columns, n int)")
	Pragma("noescape")
	byColumns(s.combineColumns, func(label string, columns int) {
		loops := 0
		s.sweep(label, Load(Param("n"), GP64()), s.combineVectors, func(index Register, vectors int, move mover) {
			sums := make([][]VecVirtual, columns)
			eachTarget := func(visit func(j, v int, target Mem)) {
				for j, row := range strided(Load(Param("dst"), GP64()), Load(Param("n"), GP64()), columns) {
					for v := range vectors {
						visit(j, v, s.at(row, index, v))
					}
				}
			}
			eachTarget(func(j, _ int, target Mem) { sums[j] = append(sums[j], move.load(target)) })
			loops++
			s.accumulate(fmt.Sprintf("%s_row%d", label, loops), sums, index, move)
			eachTarget(func(j, v int, target Mem) { move.store(sums[j][v], target) })
		})
	})
}

// accumulate emits combine's loop over the rows.
func (s isa) accumulate(loop string, sums [][]VecVirtual, index Register, move mover) {
	header, ahead := Load(Param("rows"), GP64()), Load(Param("ahead"), GP64())
	weights, count := Load(Param("weights"), GP64()), Load(Param("count"), GP64())
	Label(loop)
	row, next := GP64(), GP64()
	MOVQ(Mem{Base: header}, row)
	MOVQ(Mem{Base: ahead}, next)
	a := make([]VecVirtual, len(sums[0]))
	for v := range a {
		a[v] = move.load(s.at(row, index, v))
		if v*s.lanes%8 == 0 {
			PREFETCHT1(s.at(next, index, v))
		}
	}
	for j := range sums {
		w := s.vector()
		VBROADCASTSD(Mem{Base: weights, Disp: laneBytes * j}, w)
		for v := range a {
			VFMADD231PD(a[v], w, sums[j][v])
		}
	}
	ADDQ(U8(rowHeader), header)
	ADDQ(U8(rowHeader), ahead)
	ADDQ(U8(8), weights)
	DECQ(count)
	JNZ(LabelRef(loop))
}
