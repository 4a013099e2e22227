package testenv

import (
	"bytes"
	"hash/crc32"
	"math/rand/v2"
	"slices"
)

// Mutants returns n damaged copies of a sample, the same ones every time. Used as the
// seeds of a fuzz target, they give it a quick run in an ordinary go test.
func Mutants(n int, sample []byte) (mutants [][]byte) {
	rnd := rand.New(rand.NewPCG(uint64(crc32.ChecksumIEEE(sample)), 0))
	for range n {
		m := bytes.Clone(sample)
		for changes := 1 + rnd.IntN(3); changes > 0 && len(m) > 0; changes-- {
			at := rnd.IntN(len(m))
			end := min(at+1+rnd.IntN(8), len(m))
			switch rnd.IntN(6) {
			case 0:
				m = slices.Delete(m, at, end)
			case 1:
				m = slices.Insert(m, rnd.IntN(len(m)), bytes.Clone(m[at:end])...)
			case 2:
				m[at] = []byte{0, 0xff, byte(rnd.Uint32())}[rnd.IntN(3)]
			default:
				m[at] ^= 1 << rnd.IntN(8)
			}
		}
		mutants = append(mutants, m)
	}
	return mutants
}
