package ng

import (
	"slices"
	"strings"
	"time"

	"mbmsgw/gateway"
	"mbmsgw/unicast"
)

// An INVITE that forks may be answered by several peers, each in a dialog of its own, and an offer
// may fail after it has been answered. The leg carries one dialog: the first that is confirmed, and
// until then the one that spoke last. This file keeps the others, so that the leg can go back.

const (
	maxForks = 8
	// forkTime is how long after its answer an unwanted dialog is ended, at the latest (64 × T1).
	forkTime = 32 * time.Second
)

// A fork is a dialog that the leg does not carry, and what the leg would be if it did.
type fork struct {
	Dialog          dialog                 `json:"Dialog"`
	Endpoints       [2]unicast.Endpoints   `json:"Endpoints"`
	Options         [2]gateway.SideOptions `json:"Options,omitzero"`
	Keys            [2]gateway.SideKeys    `json:"Keys,omitzero"`
	UnicastOnly     bool                   `json:"UnicastOnly,omitzero"`
	SessionIdentity string                 `json:"SessionIdentity,omitempty"`
}

func (c *call) asFork() fork {
	return fork{c.dialog, [2]unicast.Endpoints{c.Controlling, c.Client}, c.Options, c.Keys, c.UnicastOnly, c.SessionIdentity}
}

// become makes the leg carry a dialog, and forgets the one that it has carried.
func (c *call) become(f fork) {
	c.dialog, c.Controlling, c.Client = f.Dialog, f.Endpoints[gateway.Controlling], f.Endpoints[gateway.Client]
	c.Options, c.Keys, c.UnicastOnly, c.SessionIdentity = f.Options, f.Keys, f.UnicastOnly, f.SessionIdentity
}

// switchTo makes the leg carry the dialog of Forks[i].
func (c *call) switchTo(i int) {
	chosen := c.Forks[i]
	c.Forks = append(slices.Delete(c.Forks, i, i+1), c.asFork())
	c.become(chosen)
}

// dialogs returns the carried dialog, and then the others.
func (c *call) dialogs() []*dialog {
	all := []*dialog{&c.dialog}
	for i := range c.Forks {
		all = append(all, &c.Forks[i].Dialog)
	}
	return all
}

// enter makes the leg carry the dialog that a request is about, and reports whether there is one. The
// caller calls settle when it has made its changes.
func (c *call) enter(o options) bool {
	at := slices.IndexFunc(c.dialogs(), func(d *dialog) bool { return d.hasTags(o) })
	if at > 0 {
		c.switchTo(at - 1)
	}
	return at >= 0
}

// enterOrAdd is enter for an offer or an answer, whose tags may begin another dialog. That has the
// carried dialog's offer. It reports whether the tags are new.
func (c *call) enterOrAdd(o options) (isNew bool) {
	if c.enter(o) {
		return false
	}
	known, other := o.value("from-tag"), o.value("to-tag")
	if !c.hasTag(known) {
		known, other = other, known
	}
	if !c.hasTag(known) { // It names only a fork's tag, and that fork's peer has taken another.
		return false
	}
	forked := gateway.Peer(slices.Index(c.Tags[:], known)).Other()
	if c.Tags[forked] != "" {
		c.Forks = append(c.Forks, c.asFork())
		if len(c.Forks) > maxForks {
			oldest := max(slices.IndexFunc(c.Forks, func(f fork) bool { return !f.Dialog.Confirmed }), 0)
			c.Forks = slices.Delete(c.Forks, oldest, oldest+1)
		}
		c.Invitation, c.Answered, c.Confirmed, c.Early, c.Transaction, c.Undo, c.Seen = "", 0, false, false, "", nil, nil
		if known == o.value("from-tag") { // A later offer in the other dialog may have come from the other side.
			c.Offerer = forked.Other()
		}
	}
	c.Tags[forked] = other
	return true
}

// settle notes a response's status, and gives the leg back to the dialog that it carried before a
// request, if that one is confirmed. Only a 2xx to the first INVITE confirms a dialog, since an UPDATE
// gets one in an early dialog too.
func (c *call) settle(before dialog, o options, answersLaterOffer bool) {
	via, status := o.value("via-branch"), o.value("sip-code")
	ofLatestOffer := via == "" || via == c.Transaction
	c.Early = c.Early || strings.HasPrefix(status, "1")
	if strings.HasPrefix(status, "2") {
		c.Confirmed = c.Confirmed || !ofLatestOffer || !answersLaterOffer && !c.isLater(via)
		if !c.Open && ofLatestOffer {
			c.Undo = nil
		}
	}
	if at := slices.IndexFunc(c.Forks, func(f fork) bool { return f.Dialog.Tags == before.Tags }); at >= 0 && before.Confirmed {
		c.switchTo(at)
	}
}

// isLater reports whether a via-branch is not one of the first offer's. A script may give the number
// of a fork in place of a transaction's branch, and that is the same throughout a call.
func (c *call) isLater(via string) bool {
	return via != "" && !slices.Contains(c.Invitations, via) && !slices.ContainsFunc(c.dialogs(), func(d *dialog) bool { return d.Invitation == via })
}

// isTransaction reports whether a via-branch names one SIP transaction (RFC 3261 section 8.1.1.7).
func (c *call) isTransaction(via string) bool {
	const longestNumber = 8
	return c.isLater(via) || len(via) > longestNumber || strings.HasPrefix(via, "z9hG4bK")
}

// An ending is what a "delete" leaves of a call.
type ending uint8

const (
	unaffected ending = iota
	changed
	ended
)

// end applies a "delete", which may be for a failed offer, for one branch of a fork, or for all.
func (c *call) end(o options) ending {
	via := o.value("via-branch")
	failed := slices.IndexFunc(c.dialogs(), func(d *dialog) bool {
		return d.Transaction == via && c.isLater(via) || via == "" && o.has("mcptt-failed") && d.hasTags(o)
	})
	switch {
	case failed >= 0:
		return c.undo(failed)
	case o.has("mcptt-failed"), slices.Contains(c.Ended, via):
		return unaffected
	case c.isTransaction(via) && slices.Equal(c.Invitations, []string{via}) && c.Confirmed && c.Invitation == via && o.value("to-tag") == "":
		return unaffected // All branches have shared this offer, and one has succeeded, so another has failed.
	case slices.Contains(c.Invitations, via) && (len(c.Invitations) > 1 || o.value("to-tag") == ""):
		c.Invitations, c.Ended = slices.DeleteFunc(c.Invitations, func(other string) bool { return other == via }), remember(c.Ended, via)
		return c.endBranch(via)
	case via != "" && plain(o.value("sip-message-type")) == "sip-reply" && c.isAnswered() && o.value("to-tag") == "":
		return unaffected // It is the failure of a branch that has had no offer of its own.
	case !c.isAnswered() && len(c.Forks) == 0:
		return ended
	}
	return c.endDialogs(o)
}

// undo takes back the latest offer of one of c.dialogs, and its answer.
func (c *call) undo(i int) ending {
	d := c.dialogs()[i]
	if d.Undo == nil {
		return unaffected
	}
	before := *d.Undo
	before.Dialog.Transaction, before.Dialog.Confirmed, before.Dialog.Seen = d.Transaction, d.Confirmed, d.Seen
	if i == 0 {
		c.become(before)
	} else {
		c.Forks[i-1] = before
	}
	return changed
}

// endBranch ends the dialogs that one of the first offer's branches has brought.
func (c *call) endBranch(via string) ending {
	c.Forks = slices.DeleteFunc(c.Forks, func(f fork) bool { return f.Dialog.Invitation == via })
	switch isItsOwn := c.Invitation == via; {
	case len(c.Invitations) == 0 && (isItsOwn || c.Invitation == "") && len(c.Forks) == 0, isItsOwn && c.Confirmed && c.successor() < 0:
		return ended
	case isItsOwn && len(c.Forks) > 0:
		c.fallBack()
	case isItsOwn: // Another branch may still answer.
		c.Tags[c.Offerer.Other()], c.Invitation, c.Answered, c.Open = "", "", 0, true
	}
	return changed
}

// endDialogs ends the dialogs that have a request's tags. The call goes on if another is confirmed.
// A proxy may not say which are, so it also goes on if the caller has just ended one of two answers.
func (c *call) endDialogs(o options) ending {
	var gone, left, confirmed int
	var latest int64
	isCarried, wasConfirmed, byCaller := c.hasTags(o), false, true
	for _, d := range c.dialogs() {
		latest, byCaller = max(latest, d.Answered), byCaller && (o.value("from-tag") == "" || d.hasTag(o.value("from-tag")))
		switch {
		case d.hasTags(o):
			gone, wasConfirmed = gone+1, wasConfirmed || d.Confirmed
		case d.Confirmed:
			confirmed++
			fallthrough
		default:
			left++
		}
	}
	isUnwanted := !wasConfirmed && (byCaller || !isCarried) && time.Since(time.Unix(latest, 0)) < forkTime
	switch {
	case gone == 0 && len(c.Invitations) <= 1 && !slices.ContainsFunc(c.dialogs(), func(d *dialog) bool { return !d.Early || d.Confirmed }) &&
		!slices.Contains(c.EndedTags, o.value("from-tag")) && !slices.Contains(c.EndedTags, o.value("to-tag")):
		return ended // The INVITE has failed, with a tag that no provisional response has had.
	case gone == 0:
		return unaffected
	case left == 0, confirmed == 0 && !isUnwanted:
		return ended
	}
	if c.Forks = slices.DeleteFunc(c.Forks, func(f fork) bool { return f.Dialog.hasTags(o) }); isCarried {
		c.fallBack()
	}
	for _, tag := range []string{o.value("from-tag"), o.value("to-tag")} {
		if !c.hasTag(tag) {
			c.EndedTags = remember(c.EndedTags, tag)
		}
	}
	return changed
}

// successor returns the index of the first fork that is confirmed, or -1.
func (c *call) successor() int {
	return slices.IndexFunc(c.Forks, func(f fork) bool { return f.Dialog.Confirmed })
}

// fallBack gives the leg to a fork, since its own dialog has ended.
func (c *call) fallBack() {
	at := c.successor()
	if at < 0 {
		at = len(c.Forks) - 1
	}
	c.become(c.Forks[at])
	c.Forks = slices.Delete(c.Forks, at, at+1)
}
