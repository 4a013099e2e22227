// Package hunt is a seeded random test that hunts for silence. It runs a whole gateway
// on real sockets between simulated handsets and controlling functions, does to it
// everything that can happen to a gateway, and judges only by what the handsets receive.
//
// Each seed fixes the script, but not the timing of the gateway's goroutines. As root:
//
//	go test ./e2e/hunt -seeds 2000 -shards 8 -parallel 8 -timeout 1h
//	go test ./e2e/hunt -first 1234 -seeds 1
package hunt
