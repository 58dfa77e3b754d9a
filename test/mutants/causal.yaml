- name: causes are ignored
  sim: causal
  file: layers/causal/causal.go
  old: " && within(s.waiting[0].causes, l.ordered);"
  new: ";"
- name: a safe cast waits for nobody
  sim: causal
  file: layers/causal/causal.go
  old: "return s.has[c.rank] < c.number })"
  new: "return false })"
- name: only the sender's own casts are causes
  sim: causal
  file: layers/causal/causal.go
  old: "if number != l.told[rank] {"
  new: "if number != l.told[rank] && rank == l.self {"
