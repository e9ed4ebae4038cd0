package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// compress emits kernel.Compress for n values, a multiple of eight and not 0. Only AVX-512 has the instructions.
func compress(s isa) {
	TEXT("compress"+s.name, NOSPLIT, "func(values *float64, indices *int32, x *float64, n int) int")
	Pragma("noescape")
	ramp := GLOBL("ramp", RODATA|NOPTR)
	for i := range s.lanes + 1 {
		DATA(4*i, U32(i))
	}
	values, indices, x, n := Load(Param("values"), GP64()), Load(Param("indices"), GP64()), Load(Param("x"), GP64()), Load(Param("n"), GP64())
	places, step, count := YMM(), YMM(), GP64()
	VMOVDQU32(ramp, places)
	VPBROADCASTD(ramp.Offset(4*s.lanes), step)
	XORQ(count, count)

	Label("vector")
	const ordered = 7
	v, kept, known, found := s.whole().load(Mem{Base: x}), YMM(), K(), GP64()
	PREFETCHT1(Mem{Base: x, Disp: nextSamples})
	VCMPPD(U8(ordered), v, v, known)
	// Compressing straight to memory is many times slower on some processors.
	VCOMPRESSPD(v, known, v)
	VMOVDQA32(places, kept)
	VPCOMPRESSD(kept, known, kept)
	VMOVUPD(v, s.at(values, count, 0))
	VMOVDQU32(kept, s.single().at(indices, count, 0))
	KMOVB(known, found.As32())
	POPCNTQ(found, found)
	ADDQ(found, count)
	VPADDD(step, places, places)
	ADDQ(U8(64), x)
	SUBQ(U8(s.lanes), n)
	JNZ(LabelRef("vector"))
	VZEROUPPER()
	Store(count, ReturnIndex(0))
	RET()
}

// entryBytes is the size of one entry of all of solve's systems.
const entryBytes = 16 * 8

// solve emits kernel.SolveSystems. Its loops are those of solveGo.
func solve(s isa) {
	TEXT("solve"+s.name, NOSPLIT, "func(a *float64, constants *[3]float64, n int)")
	Pragma("noescape")
	a, last := Load(Param("a"), GP64()), Load(Param("n"), GP64())
	IMUL3Q(U32(entryBytes), last, last) // i, j and l count bytes too
	vectors, move := entryBytes/s.size/s.lanes, s.whole()
	at := func(row, column Register, v int) Mem {
		return Mem{Base: row, Index: column, Scale: 1, Disp: v * s.size * s.lanes}
	}
	load := func(row, column Register) (entry []VecVirtual) {
		for v := range vectors {
			entry = append(entry, move.load(at(row, column, v)))
		}
		return entry
	}
	constant := func(i int) VecVirtual { return s.broadcast(Mem{Base: Load(Param("constants"), GP64()), Disp: 8 * i}) }
	nextRow := func(row, number Register) { LEAQ(Mem{Base: row, Index: number, Scale: 1, Disp: entryBytes}, row) }

	rowI, end := copyOf(a), GP64()
	LEAQ(Mem{Base: last, Disp: entryBytes}, end)
	entries("row", end, func(i Register) {
		rowJ := copyOf(a)
		entries("reduce", i, func(j Register) {
			sums := load(rowI, j)
			entries("dot", j, func(l Register) {
				for v, sum := range sums {
					VFNMADD231PD(at(rowJ, l, v), move.load(at(rowI, l, v)), sum)
				}
			})
			for v, sum := range sums {
				move.store(sum, at(rowI, j, v))
			}
			nextRow(rowJ, j)
		})
		pivots, least := load(rowI, i), load(rowI, i)
		for v := range vectors {
			VFMADD213PD(constant(1), constant(0), least[v])
			VADDPD(least[v], pivots[v], pivots[v])
		}
		MOVQ(a, rowJ)
		entries("scale", i, func(j Register) {
			for v, pivot := range pivots {
				reduced, scaled := move.load(at(rowI, j, v)), s.vector()
				VMULPD(at(rowJ, j, v), reduced, scaled)
				VFNMADD231PD(reduced, scaled, pivot)
				move.store(scaled, at(rowI, j, v))
			}
			nextRow(rowJ, j)
		})
		CMPQ(i, last)
		JE(LabelRef("back"))
		for v, pivot := range pivots {
			VMAXPD(pivot, least[v], pivot)
			VDIVPD(pivot, constant(2), pivot)
			move.store(pivot, at(rowI, i, v))
		}
		nextRow(rowI, i)
	})

	Label("back")
	b, i := copyOf(rowI), copyOf(last)
	Label("substitute")
	SUBQ(i, rowI)
	SUBQ(U32(entryBytes), i)
	solved := load(b, i)
	entries("earlier", i, func(j Register) {
		for v, value := range load(b, j) {
			VFNMADD231PD(at(rowI, j, v), solved[v], value)
			move.store(value, at(b, j, v))
		}
	})
	TESTQ(i, i)
	JNZ(LabelRef("substitute"))
	VZEROUPPER()
	RET()
}

// entries emits a loop over the entries that begin before end, which may be none.
func entries(label string, end Register, body func(offset Register)) {
	offset := GP64()
	XORQ(offset, offset)
	Label(label)
	CMPQ(offset, end)
	JGE(LabelRef(label + "_end"))
	body(offset)
	ADDQ(U32(entryBytes), offset)
	JMP(LabelRef(label))
	Label(label + "_end")
}

func copyOf(r Register) Register {
	c := GP64()
	MOVQ(r, c)
	return c
}

// inside emits a count of leading values of x that are within ±bound. It goes
// by eights, and does not look at the up to seven that are left at the end.
func inside(s isa) {
	const step, notLessOrEqual = 8, 6
	TEXT("inside"+s.name, NOSPLIT, "func(x *float64, n int, bound float64) int")
	Pragma("noescape")
	x, last, bound, index := Load(Param("x"), GP64()), Load(Param("n"), GP64()), s.broadcastParameter("bound"), GP64()
	magnitude, found := s.vector(), GP32()
	VPCMPEQQ(bound, bound, magnitude)
	VPSRLQ(U8(1), magnitude, magnitude)
	XORQ(index, index)
	SUBQ(U8(step), last)
	Label("next")
	CMPQ(index, last)
	JG(LabelRef("done"))
	outside := [2]VecVirtual{s.vector(), s.vector()}
	for v, value := range outside {
		VANDPD(s.at(x, index, v), magnitude, value)
		VCMPPD(U8(notLessOrEqual), bound, value, value)
	}
	VORPD(outside[0], outside[1], outside[1])
	VMOVMSKPD(outside[1], found)
	TESTL(found, found)
	JNZ(LabelRef("found"))
	ADDQ(U8(step), index)
	JMP(LabelRef("next"))
	Label("found")
	first := GP32()
	VMOVMSKPD(outside[0], first)
	SHLL(U8(step/2), found)
	ORL(first, found)
	BSFL(found, found)
	ADDQ(found.As64(), index)
	Label("done")
	Store(index, ReturnIndex(0))
	VZEROUPPER()
	RET()
}
