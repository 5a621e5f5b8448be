package number

import (
	"math"
	"math/big"
	"sync"
)

// angle is quarters * π/2 + rest, where |rest| is at most about π/4.
// Only the last two bits of quarters mean anything.
type angle struct {
	quarters int64
	rest     wide
}

// π/2 in three floats.
const (
	halfPiHead   = 0x1.921fb54442d18p0
	halfPiMiddle = 0x1.1a62633145c07p-54
	halfPiTail   = math.Pi/2 - halfPiHead - halfPiMiddle
)

// reduce takes a finite number of radians.
func reduce(x float64) angle {
	const limit = 0x1p32 // up to which three floats of π leave enough good bits
	if math.Abs(x) > limit {
		return reduceHuge(x)
	}
	quarters := math.RoundToEven(x * (2 / math.Pi))
	rest := wide{hi: x}
	if quarters != 0 {
		for _, part := range [...]float64{halfPiHead, halfPiMiddle, halfPiTail} {
			rest = rest.sub(exactProduct(quarters, part))
		}
	}
	return angle{int64(quarters), rest}
}

// hugePrecision covers the whole part of the largest float, and a wide rest after cancellation.
const hugePrecision = 1024 + 256

func reduceHuge(x float64) angle {
	turns := new(big.Float).Quo(big.NewFloat(x), preciseHalfPi())
	quarters, _ := new(big.Float).Add(turns, big.NewFloat(math.Copysign(0.5, x))).Int(nil)
	rest := turns.Sub(turns, new(big.Float).SetInt(quarters))
	rest.Mul(rest, preciseHalfPi())
	hi, _ := rest.Float64()
	lo, _ := rest.Sub(rest, big.NewFloat(hi)).Float64()
	return angle{quarters.And(quarters, big.NewInt(3)).Int64(), wide{hi, lo}}
}

// preciseHalfPi sums Euler's series π/2 = 1 + 1/3 + (1·2)/(3·5) + ..., which gains a bit with each term.
var preciseHalfPi = sync.OnceValue(func() *big.Float {
	sum := new(big.Float).SetPrec(hugePrecision)
	term := big.NewFloat(1).SetPrec(hugePrecision)
	for n := 1.0; n <= hugePrecision; n++ {
		sum.Add(sum, term)
		term.Mul(term, big.NewFloat(n)).Quo(term, big.NewFloat(2*n+1))
	}
	return sum
})
