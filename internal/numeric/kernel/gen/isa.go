package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// isa describes a vector instruction set at one precision, and the tiles that fit its registers.
type isa struct {
	name string
	// A vector holds lanes values of size bytes.
	lanes, size int
	vector      func() VecVirtual
	masked      bool
	// dotColumns and combineColumns are the most basis rows that a call takes.
	dotColumns, combineColumns int
	combineVectors             func(columns int) int
	// tileRows is the height of the tile of a blocked product.
	tileRows int
	// maskTable is read by AVX2, which has no mask registers.
	maskTable Mem
}

func avx2() isa {
	table := GLOBL("tailMasks", RODATA|NOPTR)
	for i := range 8 {
		DATA(8*i, I64(int64(i/4-1)))
	}
	return isa{
		name: "AVX2", lanes: 4, size: 8, vector: YMM, maskTable: table,
		tileRows: 4, dotColumns: 3, combineColumns: 6, combineVectors: func(int) int { return 2 },
	}
}

func avx512() isa {
	return isa{
		name: "AVX512", lanes: 8, size: 8, vector: ZMM, masked: true,
		tileRows: 8, dotColumns: 6, combineColumns: 8, combineVectors: func(columns int) int { return min(4, 24/columns) },
	}
}

// single returns the same set working on float32.
func (s isa) single() isa {
	s.name, s.lanes, s.size = "Single"+s.name, 2*s.lanes, 4
	return s
}

// either returns the instruction for s's precision.
func either[F func(...Op) | func(a, b, c Op) | func() VecVirtual](s isa, double, single F) F {
	if s.size == 4 {
		return single
	}
	return double
}

func (s isa) multiplyAdd(a, b, sum Op) { either(s, VFMADD231PD, VFMADD231PS)(a, b, sum) }

// startsLine reports whether the given vector of a row is the first in its cache line.
func (s isa) startsLine(vector int) bool { return vector*s.lanes*s.size%64 == 0 }

func (s isa) zero() VecVirtual {
	v := s.vector()
	VXORPD(v, v, v)
	return v
}

// broadcast loads a float64 into every lane.
func (s isa) broadcast(value Op) VecVirtual {
	v := s.vector()
	VBROADCASTSD(value, v)
	return v
}

func (s isa) fourZeros() [4]VecVirtual { return [4]VecVirtual{s.zero(), s.zero(), s.zero(), s.zero()} }

// addresses loads where the first count slices that a parameter points to begin.
func addresses(parameter string, count int) []Register {
	headers, rows := Load(Param(parameter), GP64()), make([]Register, count)
	for i := range rows {
		rows[i] = GP64()
		MOVQ(Mem{Base: headers, Disp: rowHeader * i}, rows[i])
	}
	return rows
}

// at addresses the given vector of base[index:].
func (s isa) at(base, index Register, vector int) Mem {
	return Mem{Base: base, Index: index, Scale: uint8(s.size), Disp: s.size * s.lanes * vector}
}

// mover moves vectors between memory and registers.
type mover struct {
	load    func(Mem) VecVirtual
	store   func(VecVirtual, Mem)
	partial bool
}

func (s isa) whole() mover {
	return mover{
		load: func(m Mem) VecVirtual {
			v := s.vector()
			VMOVUPD(m, v)
			return v
		},
		store: func(v VecVirtual, m Mem) { VMOVUPD(v, m) },
	}
}

// partial moves the first count lanes only, and loads zero into the others.
func (s isa) partial(count Register) mover {
	if s.masked {
		bits, mask := GP64(), K()
		XORQ(bits, bits)
		BTSQ(count, bits)
		DECQ(bits)
		KMOVW(bits.As32(), mask)
		return mover{
			partial: true,
			load: func(m Mem) VecVirtual {
				v := s.vector()
				either(s, VMOVUPD_Z, VMOVUPS_Z)(m, mask, v)
				return v
			},
			store: func(v VecVirtual, m Mem) { either(s, VMOVUPD, VMOVUPS)(v, mask, m) },
		}
	}
	table := GP64()
	LEAQ(s.maskTable.Offset(32), table)
	NEGQ(count)
	LEAQ(s.at(table, count, 0), table)
	mask := func() VecVirtual { return s.whole().load(Mem{Base: table}) }
	return mover{
		partial: true,
		load: func(m Mem) VecVirtual {
			v := mask()
			either(s, VMASKMOVPD, VMASKMOVPS)(m, v, v)
			return v
		},
		store: func(v VecVirtual, m Mem) { either(s, VMASKMOVPD, VMASKMOVPS)(v, mask(), m) },
	}
}

// sweep walks index over [0, n): body handles width vectors at a time, then
// single vectors, then the partial vector that is left. It consumes n.
func (s isa) sweep(label string, n Register, width int, body func(index Register, vectors int, move mover)) {
	index := GP64()
	XORQ(index, index)
	widths := []int{width, 1}
	if width == 1 {
		widths = widths[:1]
	}
	for _, vectors := range widths {
		loop, done := fmt.Sprintf("%s_by%d", label, vectors), fmt.Sprintf("%s_after%d", label, vectors)
		step := U32(vectors * s.lanes)
		CMPQ(n, step)
		JL(LabelRef(done))
		Label(loop)
		body(index, vectors, s.whole())
		ADDQ(step, index)
		SUBQ(step, n)
		CMPQ(n, step)
		JGE(LabelRef(loop))
		Label(done)
	}
	TESTQ(n, n)
	JZ(LabelRef(label + "_end"))
	body(index, 1, s.partial(n))
	Label(label + "_end")
}

// byColumns emits one variant of a function for each value of its parameter "columns".
func byColumns(most int, variant func(label string, columns int)) {
	columns := Load(Param("columns"), GP64())
	for c := 1; c < most; c++ {
		CMPQ(columns, U8(c))
		JE(LabelRef(fmt.Sprintf("columns%d", c)))
	}
	for c := most; c >= 1; c-- {
		label := fmt.Sprintf("columns%d", c)
		Label(label)
		variant(label, c)
		VZEROUPPER()
		RET()
	}
}

// strided returns pointers to count consecutive rows of n values.
func (s isa) strided(first, n Register, count int) []Register {
	rows := []Register{first}
	for len(rows) < count {
		next := GP64()
		LEAQ(s.at(rows[len(rows)-1], n, 0), next)
		rows = append(rows, next)
	}
	return rows
}

// advance adds to a parameter in place, for loops that have no register to spare.
func advance(parameter string, by int) {
	place, err := Param(parameter).Resolve()
	if err != nil {
		panic(err)
	}
	ADDQ(I32(by), place.Addr)
}
