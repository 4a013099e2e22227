// Package e2e holds the tests that run the built binary as an operator would,
// in network namespaces joined by veth links.
package e2e
