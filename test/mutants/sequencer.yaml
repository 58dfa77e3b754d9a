- name: stable once complete
  sim: amoeba
  file: layers/sequencer/control.go
  old: "stable, complete := lines[0], "
  new: "stable, complete := lines[len(lines)/2], "
- name: a grant is used twice
  sim: amoeba
  file: layers/sequencer/control.go
  old: "if before == l.numbered && count > 0"
  new: "if before <= l.numbered && count > 0"
- name: a lost grant is not repeated
  sim: amoeba
  file: layers/sequencer/control.go
  old: "case again && c.stable < l.top:"
  new: "case again && c.stable < l.top && false:"
- name: casts of an old view count
  sim: amoeba
  file: layers/sequencer/sequencer.go
  old: "tag != l.view.ID.Tag ||"
  new: "tag == 0 ||"
