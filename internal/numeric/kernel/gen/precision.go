package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

func (s isa) broadcastParameter(name string) VecVirtual { return s.broadcast(Load(Param(name), XMM())) }

// storeNarrowed sets v = (v∘by + coarse) − coarse, and stores all of its lanes as float32.
func (s isa) storeNarrowed(v, by, coarse VecVirtual, dst Mem) {
	VFMADD213PD(coarse, by, v)
	VSUBPD(coarse, v, v)
	half := YMM()
	if s.masked {
		VCVTPD2PS(v, half)
	} else {
		half = XMM()
		VCVTPD2PSY(v, half)
	}
	VMOVUPS(half, dst)
}

// narrow emits dst = by·x in single precision. It fills dst's last vector with zeros.
func narrow(s isa) {
	TEXT("narrow"+s.name, NOSPLIT, "func(dst *float32, x *float64, n int, by, coarse float64)")
	Pragma("noescape")
	dst, x, by, coarse := Load(Param("dst"), GP64()), Load(Param("x"), GP64()), s.broadcastParameter("by"), s.broadcastParameter("coarse")
	s.sweep("values", Load(Param("n"), GP64()), 1, func(index Register, _ int, move mover) {
		s.storeNarrowed(move.load(s.at(x, index, 0)), by, coarse, s.single().at(dst, index, 0))
	})
	VZEROUPPER()
	RET()
}

// widen emits dst = by·x, or dst += by·x. It reads the whole of x's last vector.
func widen(s isa, name string, add bool) {
	TEXT(name+s.name, NOSPLIT, "func(dst *float64, x *float32, n int, by float64)")
	Pragma("noescape")
	dst, x, by := Load(Param("dst"), GP64()), Load(Param("x"), GP64()), s.broadcastParameter("by")
	s.sweep("values", Load(Param("n"), GP64()), 1, func(index Register, _ int, move mover) {
		v := s.vector()
		VCVTPS2PD(s.single().at(x, index, 0), v)
		if add {
			VFMADD213PD(move.load(s.at(dst, index, 0)), by, v)
		} else {
			VMULPD(by, v, v)
		}
		move.store(v, s.at(dst, index, 0))
	})
	VZEROUPPER()
	RET()
}

// stage emits kernel.Stage. With streaming, kept must begin a cache line, and is written past the caches.
// The copy has a loop of its own, in which its stores hold up no other.
func stage(s isa, name string, streaming bool) {
	TEXT(name+s.name, NOSPLIT, "func(row *float32, kept, first, second, x, center, scale *float64, n int, coarse float64) float64")
	Pragma("noescape")
	pointer := func(parameter string) Register { return Load(Param(parameter), GP64()) }
	row, kept, first, second := pointer("row"), pointer("kept"), pointer("first"), pointer("second")
	x, center, scale := pointer("x"), pointer("center"), pointer("scale")
	line := 64 / s.size / s.lanes
	CMPQ(kept, x)
	JE(LabelRef("copied"))
	s.sweep("copy", pointer("n"), line, func(index Register, vectors int, move mover) {
		for v := range vectors {
			if value := move.load(s.at(x, index, v)); streaming && vectors == line && !move.partial {
				VMOVNTPD(value, s.at(kept, index, v))
			} else {
				move.store(value, s.at(kept, index, v))
			}
		}
	})
	Label("copied")
	coarse, sums := s.broadcastParameter("coarse"), s.fourZeros()
	// The next samples are likely to follow this one, and are fetched behind the arithmetic.
	next := GP64()
	LEAQ(s.at(x, pointer("n"), 0), next)
	s.sweep("values", pointer("n"), 2, func(index Register, vectors int, move mover) {
		narrowed := s.single().at(row, index, 0)
		PREFETCHT1(narrowed.Offset(nextSamples))
		for v := range vectors {
			at := func(base Register) Mem { return s.at(base, index, v) }
			if s.startsLine(v) {
				PREFETCHT1(at(next).Offset(nextSamples / 2))
				if !streaming {
					PREFETCHT1(at(kept).Offset(nextSamples))
				}
			}
			value, sum, squares := move.load(at(x)), move.load(at(first)), move.load(at(second))
			VSUBPD(move.load(at(center)), value, value)
			VADDPD(value, sum, sum)
			VFMADD231PD(value, value, squares)
			move.store(sum, at(first))
			move.store(squares, at(second))
			s.storeNarrowed(value, move.load(at(scale)), coarse, narrowed.Offset(4*s.lanes*v))
			VFMADD231PD(value, value, sums[v])
		}
	})
	if streaming {
		SFENCE()
	}
	s.returnSum(sums)
}
