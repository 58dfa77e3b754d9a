- name: no obligation set
  sim: total
  file: layers/evs/recovery.go
  old: "\t\tl.obliged |= r.obliged\n"
  new: ""
- name: casts behind a hole are delivered
  sim: total
  file: layers/evs/lane.go
  old: "case !unbroken && !obliged.Has(sender):"
  new: "case false:"
- name: a safe cast does not wait
  sim: total
  file: layers/evs/evs.go
  old: " || (isSafe(e) && e.Seq > ln.stable) {"
  new: " {"
- name: unstable safe casts are recovered into the regular view
  sim: vsync
  file: layers/evs/lane.go
  old: "seq > ln.stable && !whole"
  new: "false"
- name: each keeps its own stable line
  sim: total
  file: layers/evs/recovery.go
  old: "ln.stable = max(ln.stable, theirs.stable)"
  new: "ln.stable = max(ln.stable, theirs.stable&0)"
- name: the view is installed without waiting for done
  sim: total
  file: layers/evs/recovery.go
  old: "r.holdsAll && r.done == core.FirstRanks(len(r.view.Members))"
  new: "r.holdsAll"
- name: a stable line that moves during a recovery is forgotten
  sim: vsync
  file: layers/evs/evs.go
  old: "l.recovery.lanes[e.Lane].stable = e.Seq"
  new: "_ = e.Seq"
