- name: the payload is sent in the clear too
  sim: total --with crypt
  file: layers/crypt/crypt.go
  old: "\te.Mutable()\n\te.Extend(tagSize)"
  new: "\tl.env.Down(e.Clone())\n\te.Mutable()\n\te.Extend(tagSize)"
- name: a restart uses the same session
  sim: total --with crypt
  file: layers/crypt/crypt.go
  old: "l.own[at:], l.env.Rand().Uint64())"
  new: "l.own[at:], uint64(l.env.Self().Name()[0]))"
