//go:build !purego

#include "textflag.h"

// ADD_ABS adds the magnitudes of four entries at SI to a sum. Y15 has all bits but the signs.
#define ADD_ABS(offset, sum) \
	VANDPD offset(SI), Y15, Y4; \
	VADDPD Y4, sum, sum

// func absSumAVX2(x *float64, blocks int) float64
TEXT ·absSumAVX2(SB), NOSPLIT, $0-24
	MOVQ     x+0(FP), SI
	MOVQ     blocks+8(FP), CX
	VPCMPEQQ Y15, Y15, Y15
	VPSRLQ   $1, Y15, Y15
	VXORPD   Y0, Y0, Y0
	VXORPD   Y1, Y1, Y1
	VXORPD   Y2, Y2, Y2
	VXORPD   Y3, Y3, Y3

block:
	ADD_ABS(0, Y0)
	ADD_ABS(32, Y1)
	ADD_ABS(64, Y2)
	ADD_ABS(96, Y3)
	ADDQ $128, SI
	DECQ CX
	JNZ  block

	VADDPD       Y1, Y0, Y0
	VADDPD       Y3, Y2, Y2
	VADDPD       Y2, Y0, Y0
	VEXTRACTF128 $1, Y0, X1
	VADDPD       X1, X0, X0
	VHADDPD      X0, X0, X0
	VZEROUPPER
	MOVSD        X0, ret+16(FP)
	RET
