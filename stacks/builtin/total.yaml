name: total
description: Totally ordered multicast by a token ring; the default.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery, causal-order, total-order]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - ring
  - fd
  - mbrship
  - evs
  - frag
