- name: no vulnerable
  sim: replicated
  file: layers/repl/knowledge.go
  old: "\tif a == nil {\n"
  new: "\tif a == nil || l != nil {\n"
- name: no yellow
  sim: replicated
  file: layers/repl/primary.go
  old: "l.Yellow = append(l.Yellow, a.actionID)"
  new: "l.Yellow = nil"
- name: a reply before the fsync
  sim: replicated
  file: layers/repl/commit.go
  old: "q.applied.Position < min(c.line, q.ordered.Position) &&"
  new: "q.applied.Position < q.ordered.Position &&"
- name: half is a majority
  sim: replicated
  file: layers/repl/quorum.go
  old: "return 2*sum > total ||"
  new: "return 2*sum >= total ||"
- name: an action is cast before it is on disk
  sim: replicated
  file: layers/repl/request.go
  old: "if a.serial > l.disk.durable.serial {"
  new: "if false {"
- name: reds are ordered without regard to causes
  sim: replicated
  file: layers/repl/action.go
  old: "cmp.Or(cmp.Compare(a.stamp, b.stamp), "
  new: "cmp.Or("
- name: actions of a transitional view are green
  sim: replicated
  file: layers/repl/primary.go
  old: "\t\tl.state = transPrim\n\tcase construct:"
  new: "\tcase construct:"
- name: a snapshot leaves the red actions out of the log
  sim: replicated
  file: layers/repl/disk.go
  old: "range q.sortedReds() {"
  new: "range q.sortedReds()[:0] {"
