package gateway

// Stall keeps a session's worker from reading while f runs.
func (g *Gateway) Stall(sessionID string, f func()) {
	err := g.withSession(sessionID, func(s *session) error {
		g.workers[s.workerIndex].Occupy(f)
		return nil
	})
	if err != nil {
		panic(err)
	}
}
