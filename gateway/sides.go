package gateway

import (
	"errors"

	"mbmsgw/unicast"
)

// remotes returns the endpoints of the sides that a leg has in a role.
func (s LegSpec) remotes(role Role) map[Peer]unicast.Endpoints {
	if role == RoleParticipating {
		return map[Peer]unicast.Endpoints{Controlling: s.Controlling, Client: s.Client}
	}
	return map[Peer]unicast.Endpoints{Client: s.Client}
}

// attach gives all these sides their sockets, or none. A side that is restored
// wishes for the place that it had.
func (l *leg) attach(remotes map[Peer]unicast.Endpoints, wish [peers]Placement) (err error) {
	l.session.worker.recall(l)
	faces := l.session.worker.faces
	var sockets [peers]*unicast.Sockets[*leg]
	for p := range peers {
		remote, has := remotes[p]
		if !has {
			continue
		}
		if sockets[p], err = faces[p].Choose(&l.sides[p], remote, wish[p].Local.Port()); err != nil {
			faces[Controlling].Abandon(sockets[Controlling])
			cure := "raise the limit on open files"
			if errors.Is(err, unicast.ErrNoPorts) {
				cure = "widen unicast.ports"
			}
			return refuse(ErrFull, p.String(), "needs ports of its own, as its endpoints are unknown or another leg's too, but: %v: %s", err, cure)
		}
	}
	for p, remote := range remotes {
		l.sides[p].Leg = l
		faces[p].Attach(&l.sides[p], sockets[p], remote)
	}
	return nil
}

func (l *leg) detach() {
	l.session.worker.recall(l)
	for p, face := range l.session.worker.faces {
		face.Detach(&l.sides[p])
		l.setKeys(Peer(p), SideKeys{})
	}
}
