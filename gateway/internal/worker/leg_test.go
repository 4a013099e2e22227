package worker

import (
	"testing"
	"unsafe"
)

// The allocator's next size is 576 bytes. Measure the memory of 100,000 legs again before raising this.
func TestALegFitsIn512Bytes(t *testing.T) {
	if size := unsafe.Sizeof(Leg{}); size > 512 {
		t.Errorf("a leg has %d bytes", size)
	}
}
