package ring

// allowance returns the bytes that this visit may send: what the others left of
// the window, and at least a fair share of it.
func (l *layer) allowance() int {
	t := &l.token
	others := max(t.fcc-l.visits.sent, 0)
	return max(t.window-others, t.window/len(l.view.Members), 1) * l.env.Room()
}

func (l *layer) countSent(bytes int) {
	t, datagrams := &l.token, (bytes+l.env.Room()-1)/l.env.Room()
	t.fcc = min(max(t.fcc-l.visits.sent, 0)+datagrams, maxCount)
	l.visits.sent = datagrams
}

// adaptWindow halves the window when a queue seems to overflow, and otherwise
// lets a window that is in use grow. A cut takes some rotations to show.
func (l *layer) adaptWindow() {
	const rotationsToSettle = 3
	t := &l.token
	t.window = min(t.window, l.Window)
	if t.calm < rotationsToSettle*len(l.view.Members) {
		t.calm++
		return
	}
	switch {
	case t.window > 1 && t.fcc > t.window/2 && l.overflowed():
		l.windowCut.Inc()
		t.window, t.calm = t.window/2, 0
	case l.rank == 0 && t.fcc >= t.window/2:
		t.window = min(t.window+1+t.window/16, l.Window)
	}
}

// overflowed tells a full queue from a lossy link: it takes a large share of a
// rotation, or the end of a burst together with the token behind it.
func (l *layer) overflowed() bool {
	if l.token.resent && l.history.Top() < l.token.seq {
		return true
	}
	from, to := l.visits.seqBefore, l.visits.seq
	var missed uint64
	for gap := range l.history.Gaps(to) {
		if end := gap.First + gap.Count - 1; end > from {
			missed += min(gap.Count, end-from)
		}
	}
	return missed*4 > to-from
}
