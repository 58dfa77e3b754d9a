- name: a bundle mixes safe and agreed casts
  sim: total
  file: layers/frag/bundle.go
  old: "b.event.Flags != e.Flags || "
  new: ""
- name: a large cast overtakes the bundle
  sim: total
  file: layers/frag/frag.go
  old: "if l.Flush(); e.Kind"
  new: "if e.Kind"
