package gateway

// Stall keeps a session's worker from reading while f runs.
func (g *Gateway) Stall(sessionID string, f func()) {
	if err := g.inSession(sessionID, func(*session) error { f(); return nil }); err != nil {
		panic(err)
	}
}
