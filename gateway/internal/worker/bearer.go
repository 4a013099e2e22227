package worker

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mbmsgw/gateway/internal/keys"
	"mbmsgw/internal/protect"
	"mbmsgw/mbms"
	"mbmsgw/timers"
)

// The directory numbers the bearers, and gives a removed bearer's number to another.
// It makes one of this file's requests at a time.

// holdDown is how long a link must have been back before listeners rely on it.
// Map Group To Bearer goes out meanwhile.
const holdDown = time.Second

// BearerSettings are what may change of a bearer while it keeps its subchannels.
type BearerSettings struct {
	// Present is false for a bearer that has been removed.
	Present bool
	Name    string
	// MSCCK is whole, or unset.
	MSCCK mbms.Key
	// Closed moves the bearer's conversations to unicast, and lets none start.
	Closed bool
}

// A bearer is one worker's part of a bearer.
type bearer struct {
	*mbms.Bearer
	worker    *Worker
	settings  BearerSettings
	sender    *mbms.Sender
	askedLink mbms.Link // what the sender was last asked to use, whether or not it could
	holdDown  timers.Timer
	outlet    uint64    // the cookie by which the fast path knows the sender's socket, or 0
	mscck     *keys.Key // nil if subchannel control is in clear
}

// Send implements mbms.Output.
func (b *bearer) Send(kind mbms.Traffic, to netip.AddrPort, packet []byte) {
	sent := packet
	// Bearer Announcement may have no SSRC, and says nothing that the radio does not.
	if b.mscck != nil && kind != mbms.TrafficMedia && kind != mbms.TrafficFloor && kind != mbms.TrafficAnnouncement {
		if sent = b.worker.seal(b.mscck, protect.Downstream, packet); sent == nil {
			return
		}
	}
	if c := b.worker.capture; c != nil && c.isOf(b, kind, to, packet) {
		c.add(b.sender.From(to), to, sent)
	}
	b.sender.Send(kind, to, sent)
	// A flush sends unicast first. A client may get floor control both ways, so what is
	// queued for it later must overtake neither this nor, if this is refused, its repeat.
	if kind == mbms.TrafficFloor {
		b.worker.flush()
	}
}

// findBearer returns the first bearer that is present and passes a test, or nil.
func (w *Worker) findBearer(test func(*bearer) bool) *bearer {
	if i := slices.IndexFunc(w.bearers, func(b *bearer) bool { return b.settings.Present && test(b) }); i >= 0 {
		return w.bearers[i]
	}
	return nil
}

func (w *Worker) bearerWithTMGI(tmgi mbms.TMGI) *bearer {
	return w.findBearer(func(b *bearer) bool { return b.TMGI() == tmgi })
}

// InstallBearer gives a pool of subchannels to a bearer that has been withdrawn, or that
// has the next number. Its link is down until SetLink, and it is closed until SetBearers.
// If it is another bearer than had that number before, its counts begin at zero.
func (w *Worker) InstallBearer(number int, pool *mbms.Pool, link mbms.Link) {
	w.do(func() {
		if number == len(w.bearers) {
			w.addBearer(pool)
		}
		b := w.bearers[number]
		former := b.TMGI()
		b.SetPool(pool)
		if b.TMGI() != former {
			b.Counts, b.sender.Sent = mbms.Counts{}, [mbms.TrafficKinds]Tally{}
		}
		for s := range w.sessions {
			s.machine.Reserve(b.Bearer)
		}
		b.takeLinkDown(link)
		if w.cfg.Announces {
			b.Announce(&w.wheel)
		}
	})
}

func (w *Worker) addBearer(pool *mbms.Pool) {
	b := &bearer{worker: w, sender: mbms.NewSender(w.outbox)}
	b.Bearer = mbms.NewBearer(len(w.bearers), pool, b, &w.settings.MBMS)
	b.Watch(&w.wheel, b.sender)
	b.holdDown.Init(&w.wheel, b.trustLink)
	w.bearers = append(w.bearers, b)
}

func (b *bearer) trustLink() {
	b.SetFaulty(false)
	for s := range b.worker.sessions {
		s.machine.ListenIfDue()
	}
}

// WithdrawBearer ends a bearer's conversations, and closes its socket. With forgetReports
// the general purpose subchannel that clients have reported hearing is gone too.
func (w *Worker) WithdrawBearer(number int, forgetReports bool) {
	w.do(func() {
		b := w.bearers[number]
		b.Suspended, b.settings.Present = true, !forgetReports
		for s := range w.sessions {
			s.machine.Vacate(b.Bearer)
			for i := 0; forgetReports && i < len(s.legs); i++ {
				s.machine.GeneralPurpose(&s.legs[i].mbms, b.Bearer, false)
			}
		}
		b.StopAnnouncing()
		b.takeLinkDown(b.sender.Link())
	})
}

// SetBearers takes the settings of every bearer, by its number.
func (w *Worker) SetBearers(settings []BearerSettings) {
	w.do(func() {
		for i, b := range w.bearers {
			b.settings, b.Suspended = settings[i], settings[i].Closed || !settings[i].Present
			b.mscck = w.keys.Replace(b.mscck, settings[i].MSCCK)
		}
		for s := range w.sessions {
			s.pinBearers()
			for _, c := range s.machine.Conversations() {
				if c.Bearer().Suspended && c.State() == mbms.Active {
					c.MoveToUnicast()
					s.recordActivity()
				}
			}
		}
	})
}

// SetLink makes a bearer use a link. If the link cannot be sent on it counts as down, and
// the error says why. Otherwise SetLink returns the endpoint from which the worker sends.
// A link that is new, and has not come back from a fault, needs no hold-down.
func (w *Worker) SetLink(number int, link mbms.Link, isNew bool) (local netip.AddrPort, err error) {
	w.do(func() {
		b := w.bearers[number]
		if b.askedLink != link || b.sender.Link().Down {
			err = b.setLink(link)
		}
		if b.sender.Link().Down {
			return
		}
		local = b.sender.Local()
		if isNew {
			b.holdDown.Stop()
			b.trustLink()
		}
	})
	return local, err
}

func (b *bearer) setLink(link mbms.Link) error {
	b.worker.flush()
	b.askedLink = link
	b.SetFaulty(true)
	b.holdDown.Stop()
	b.closeOutlet()
	if err := b.sender.Use(link); err != nil {
		return fmt.Errorf("bearer %s: %w", b.TMGI(), err)
	}
	b.openOutlet()
	if !b.sender.Link().Down {
		b.holdDown.Start(holdDown)
	}
	return nil
}

func (b *bearer) takeLinkDown(link mbms.Link) {
	link.Down = true
	_ = b.setLink(link) // it opens nothing, so it cannot fail
}
