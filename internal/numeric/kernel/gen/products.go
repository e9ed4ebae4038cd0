package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// dots emits out[j][i] = rows[i]·basis[j] − shift[j], for count rows, a multiple of four.
// In double precision it prefetches the first two of every four rows at ahead.
func dots(s isa) {
	TEXT("dots"+s.name, NOSPLIT, fmt.Sprintf("func(out, basis, shift *float%d, rows, ahead *[]float%[1]d, stride, count, columns, n int)", 8*s.size))
	Pragma("noescape")
	byColumns(s.dotColumns, func(label string, columns int) {
		n, rows := Load(Param("n"), GP64()), addresses("rows", 4)
		var ahead []Register
		if s.size == 8 {
			ahead = addresses("ahead", 2)
		}
		basis := s.strided(Load(Param("basis"), GP64()), n, columns)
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
					s.multiplyAdd(a, b[j], sums[j][i])
				}
			}
		})
		s.storeDots(sums)
		advance("out", 4*s.size)
		advance("rows", 4*rowHeader)
		advance("ahead", 4*rowHeader)
		advance("count", -4)
		JNZ(LabelRef(label))
	})
}

func (s isa) storeDots(sums [][4]VecVirtual) {
	out, stride, shift := Load(Param("out"), GP64()), Load(Param("stride"), GP64()), Load(Param("shift"), GP64())
	for j, four := range sums {
		dots, by := s.sumEach(four), either(s, YMM, XMM)()
		either(s, VBROADCASTSD, VBROADCASTSS)(Mem{Base: shift, Disp: s.size * j}, by)
		either(s, VSUBPD, VSUBPS)(by, dots, dots)
		VMOVUPD(dots, Mem{Base: out})
		LEAQ(s.at(out, stride, 0), out)
	}
}

// combine emits dst[j] += Σᵢ weights[j][i]·rows[i]. Meanwhile it prefetches
// the count rows at ahead, which the caller will read next.
func combine(s isa) {
	TEXT("combine"+s.name, NOSPLIT, fmt.Sprintf("func(dst, weights *float%d, rows, ahead *[]float%[1]d, stride, count, columns, n int)", 8*s.size))
	Pragma("noescape")
	byColumns(s.combineColumns, func(label string, columns int) {
		loops := 0
		s.sweep(label, Load(Param("n"), GP64()), s.combineVectors(columns), func(index Register, vectors int, move mover) {
			sums := make([][]VecVirtual, columns)
			eachTarget := func(visit func(j, v int, target Mem)) {
				row, n := Load(Param("dst"), GP64()), Load(Param("n"), GP64())
				for j := range columns {
					for v := range vectors {
						visit(j, v, s.at(row, index, v))
					}
					LEAQ(s.at(row, n, 0), row)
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
	header, ahead, count := Load(Param("rows"), GP64()), Load(Param("ahead"), GP64()), Load(Param("count"), GP64())
	stride := Load(Param("stride"), GP64())
	IMUL3Q(U32(s.size), stride, stride)
	weights := everyThirdRow(Load(Param("weights"), GP64()), stride, len(sums))
	Label(loop)
	row, next := GP64(), GP64()
	MOVQ(Mem{Base: header}, row)
	MOVQ(Mem{Base: ahead}, next)
	a := make([]VecVirtual, len(sums[0]))
	for v := range a {
		if a[v] = move.load(s.at(row, index, v)); s.startsLine(v) {
			PREFETCHT1(s.at(next, index, v))
		}
	}
	for j := range sums {
		w := s.broadcastRow(weights, stride, j)
		for v := range a {
			s.multiplyAdd(a[v], w, sums[j][v])
		}
	}
	ADDQ(U8(rowHeader), header)
	ADDQ(U8(rowHeader), ahead)
	for _, pointer := range weights {
		ADDQ(U8(s.size), pointer)
	}
	DECQ(count)
	JNZ(LabelRef(loop))
}
