package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// A columns visitor emits the work on some vectors' worth of a block's columns. It may call
// eachRow once, with the work on one row: that row's address, and its number.
type columnsVisitor func(index Register, vectors int, move mover, eachRow func(body func(row, i Register)))

// eachColumns walks the n×n block at a, whose rows are stride apart.
func (s isa) eachColumns(visit columnsVisitor) {
	stride, loops := Load(Param("stride"), GP64()), 0
	s.sweep("columns", Load(Param("n"), GP64()), 3, func(index Register, vectors int, move mover) {
		visit(index, vectors, move, func(body func(row, i Register)) {
			row, count, i := Load(Param("a"), GP64()), Load(Param("n"), GP64()), GP64()
			XORQ(i, i)
			loops++
			loop := fmt.Sprintf("row%d", loops)
			Label(loop)
			body(row, i)
			LEAQ(s.at(row, stride, 0), row)
			INCQ(i)
			CMPQ(i, count)
			JL(LabelRef(loop))
		})
	})
	VZEROUPPER()
	RET()
}

// mixRows emits dst = uᵀ·a.
func mixRows(s isa) {
	TEXT("mixRows"+s.name, NOSPLIT, "func(dst, u, a *float64, stride, n int)")
	Pragma("noescape")
	dst, u := Load(Param("dst"), GP64()), Load(Param("u"), GP64())
	s.eachColumns(func(index Register, vectors int, move mover, eachRow func(func(row, i Register))) {
		sums := make([]VecVirtual, vectors)
		for c := range sums {
			sums[c] = s.zero()
		}
		eachRow(func(row, i Register) {
			weight := s.broadcast(s.at(u, i, 0))
			for c, sum := range sums {
				VFMADD231PD(move.load(s.at(row, index, c)), weight, sum)
			}
		})
		for c, sum := range sums {
			move.store(sum, s.at(dst, index, c))
		}
	})
}

// subtractOuter emits a −= u·vᵀ, and with mirrored also a −= v·uᵀ.
func subtractOuter(s isa, name string, mirrored bool) {
	TEXT(name+s.name, NOSPLIT, "func(a, u, v *float64, stride, n int)")
	Pragma("noescape")
	u, v := Load(Param("u"), GP64()), Load(Param("v"), GP64())
	terms := [][2]Register{{u, v}}
	if mirrored {
		terms = append(terms, [2]Register{v, u})
	}
	s.eachColumns(func(index Register, vectors int, move mover, eachRow func(func(row, i Register))) {
		across := make([][]VecVirtual, len(terms))
		for t, term := range terms {
			for c := range vectors {
				across[t] = append(across[t], move.load(s.at(term[1], index, c)))
			}
		}
		eachRow(func(row, i Register) {
			var down []VecVirtual
			for _, term := range terms {
				down = append(down, s.broadcast(s.at(term[0], i, 0)))
			}
			for c := range vectors {
				value := move.load(s.at(row, index, c))
				for t := range terms {
					VFNMADD231PD(across[t][c], down[t], value)
				}
				move.store(value, s.at(row, index, c))
			}
		})
	})
}
