package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// sumEach returns a vector of four lanes, of which lane i is the sum of the lanes of four[i].
func (s isa) sumEach(four [4]VecVirtual) Register {
	pair := func(a, b Register) Register {
		low := YMM()
		either(s, VUNPCKLPD, VUNPCKLPS)(b, a, low)
		either(s, VUNPCKHPD, VUNPCKHPS)(b, a, a)
		either(s, VADDPD, VADDPS)(a, low, low)
		return low
	}
	ab, cd := pair(s.fold(four[0]), s.fold(four[1])), pair(s.fold(four[2]), s.fold(four[3]))
	low := YMM()
	switch {
	case s.size == 4:
		high := XMM()
		VUNPCKLPD(cd, ab, low)
		VUNPCKHPD(cd, ab, ab)
		VADDPS(ab, low, low)
		if s.masked {
			VEXTRACTF32X4(U8(1), low, high)
		} else {
			VEXTRACTF128(U8(1), low, high)
		}
		VADDPS(low.AsX(), high, high)
		return high
	case s.masked:
		VSHUFF64X2(U8(0), cd, ab, low)
		VSHUFF64X2(U8(3), cd, ab, ab)
	default:
		VPERM2F128(U8(0x20), cd, ab, low)
		VPERM2F128(U8(0x31), cd, ab, ab)
	}
	VADDPD(ab, low, low)
	return low
}

// fold adds the halves of a vector of 512 bits.
func (s isa) fold(v VecVirtual) Register {
	if !s.masked {
		return v
	}
	high := YMM()
	VEXTRACTF64X4(U8(1), v, high)
	either(s, VADDPD, VADDPS)(v.AsY(), high, high)
	return high
}

// returnSum ends a function whose result is the sum of all the lanes.
func (s isa) returnSum(sums [4]VecVirtual) {
	four, high := YMM(), XMM()
	VMOVAPD(s.sumEach(sums), four)
	VEXTRACTF128(U8(1), four, high)
	VADDPD(four.AsX(), high, high)
	VHADDPD(high, high, high)
	VZEROUPPER()
	Store(high, ReturnIndex(0))
	RET()
}
