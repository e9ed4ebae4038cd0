package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// jacobi emits one-sided Jacobi rotations on a matrix in each lane of two vectors,
// whose long chains of roots and divisions overlap. constants holds
// 1, ½, −0, a tiny number and the squared cosine that counts as zero.
// skew receives, per lane, a value that is positive unless every cosine did.
func jacobi(s isa) {
	TEXT("jacobi"+s.name, NOSPLIT, "func(skew *[8]float64, matrices *float64, pairs *[2]int, constants *[5]float64, count, n int)")
	Pragma("noescape")
	const vectors = 2
	constants, move := Load(Param("constants"), GP64()), s.whole()
	constant := func(i int) VecVirtual { return s.broadcast(Mem{Base: constants, Disp: 8 * i}) }
	pairs, count, rowBytes := Load(Param("pairs"), GP64()), Load(Param("count"), GP64()), Load(Param("n"), GP64())
	IMUL3Q(U32(8*vectors*s.lanes), rowBytes, rowBytes)
	skew := s.zero()

	Label("pair")
	first, second := GP64(), GP64()
	IMUL3Q(U32(vectors*s.lanes), Mem{Base: pairs}, first)
	IMUL3Q(U32(vectors*s.lanes), Mem{Base: pairs, Disp: 8}, second)
	eachRow := func(label string, body func(v int, p, q Mem)) {
		row, left := Load(Param("matrices"), GP64()), Load(Param("n"), GP64())
		Label(label)
		for v := range vectors {
			body(v, s.at(row, first, v), s.at(row, second, v))
		}
		ADDQ(rowBytes, row)
		DECQ(left)
		JNZ(LabelRef(label))
	}
	var alpha, beta, gamma, cos, sin [vectors]VecVirtual
	for v := range vectors {
		alpha[v], beta[v], gamma[v] = s.zero(), s.zero(), s.zero()
	}
	eachRow("products", func(v int, atP, atQ Mem) {
		p, q := move.load(atP), move.load(atQ)
		VFMADD231PD(p, p, alpha[v])
		VFMADD231PD(q, q, beta[v])
		VFMADD231PD(p, q, gamma[v])
	})
	for v := range vectors {
		excess, root := constant(4), s.vector()
		VMULPD(gamma[v], gamma[v], root)
		VMULPD(alpha[v], excess, excess)
		VFNMADD213PD(root, beta[v], excess)
		VMAXPD(excess, skew, skew)
		cos[v], sin[v] = s.jacobiAngle(alpha[v], beta[v], gamma[v], root, constant)
	}
	eachRow("turn", func(v int, atP, atQ Mem) {
		p, q, turned := move.load(atP), move.load(atQ), s.vector()
		VMULPD(cos[v], p, turned)
		VFNMADD231PD(sin[v], q, turned)
		VMULPD(cos[v], q, q)
		VFMADD231PD(sin[v], p, q)
		move.store(turned, atP)
		move.store(q, atQ)
	})
	ADDQ(U8(16), pairs)
	DECQ(count)
	JNZ(LabelRef("pair"))

	move.store(skew, Mem{Base: Load(Param("skew"), GP64())})
	VZEROUPPER()
	RET()
}

// jacobiAngle emits the smaller rotation that makes two columns orthogonal. With
// d = (β − α)/2 and u = d ± √(d² + γ²), it is (u, γ)/√(u² + γ²). root comes holding γ².
func (s isa) jacobiAngle(alpha, beta, gamma, root VecVirtual, constant func(int) VecVirtual) (cos, sin VecVirtual) {
	cos, length, sign := s.vector(), s.vector(), constant(2)
	VMOVAPD(root, length)
	VSUBPD(alpha, beta, cos)
	VMULPD(constant(1), cos, cos)
	VFMADD231PD(cos, cos, root)
	VSQRTPD(root, root)
	VADDPD(constant(3), root, root)
	VANDPD(cos, sign, sign)
	VORPD(sign, root, root)
	VADDPD(root, cos, cos)
	VFMADD231PD(cos, cos, length)
	VSQRTPD(length, length)
	VDIVPD(length, constant(0), length)
	VMULPD(length, cos, cos)
	VMULPD(length, gamma, gamma)
	return cos, gamma
}
