package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// isa describes a vector instruction set and the tiles that fit its registers.
type isa struct {
	name           string
	lanes          int
	vector         func() VecVirtual
	dotColumns     int
	combineColumns int
	combineVectors int
	// maskTable is read by AVX2, which has no mask registers.
	maskTable Mem
}

func avx2() isa {
	table := GLOBL("tailMasks", RODATA|NOPTR)
	for i := range 8 {
		DATA(8*i, I64(int64(i/4-1)))
	}
	return isa{name: "AVX2", lanes: 4, vector: YMM, dotColumns: 3, combineColumns: 6, combineVectors: 2, maskTable: table}
}

func avx512() isa {
	return isa{name: "AVX512", lanes: 8, vector: ZMM, dotColumns: 6, combineColumns: 6, combineVectors: 4}
}

func (s isa) zero() VecVirtual {
	v := s.vector()
	VXORPD(v, v, v)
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
	return Mem{Base: base, Index: index, Scale: 8, Disp: 8 * s.lanes * vector}
}

// mover moves vectors between memory and registers.
type mover struct {
	load  func(Mem) VecVirtual
	store func(VecVirtual, Mem)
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
	if s.lanes == 8 {
		bits, mask := GP64(), K()
		XORQ(bits, bits)
		BTSQ(count, bits)
		DECQ(bits)
		KMOVW(bits.As32(), mask)
		return mover{
			load: func(m Mem) VecVirtual {
				v := s.vector()
				VMOVUPD_Z(m, mask, v)
				return v
			},
			store: func(v VecVirtual, m Mem) { VMOVUPD(v, mask, m) },
		}
	}
	table := GP64()
	LEAQ(s.maskTable.Offset(32), table)
	NEGQ(count)
	LEAQ(Mem{Base: table, Index: count, Scale: 8}, table)
	mask := func() VecVirtual { return s.whole().load(Mem{Base: table}) }
	return mover{
		load: func(m Mem) VecVirtual {
			v := mask()
			VMASKMOVPD(m, v, v)
			return v
		},
		store: func(v VecVirtual, m Mem) { VMASKMOVPD(v, mask(), m) },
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

// fold adds the halves of a wide vector, leaving four lanes.
func (s isa) fold(v VecVirtual) Register {
	if s.lanes == 4 {
		return v
	}
	high := YMM()
	VEXTRACTF64X4(U8(1), v, high)
	VADDPD(v.AsY(), high, high)
	return high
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
func strided(first, n Register, count int) []Register {
	rows := []Register{first}
	for len(rows) < count {
		next := GP64()
		LEAQ(Mem{Base: rows[len(rows)-1], Index: n, Scale: 8}, next)
		rows = append(rows, next)
	}
	return rows
}
