name: amoeba
description: Totally ordered multicast by a sequencer, whose latency does not grow with the group.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery, causal-order, total-order]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - sequencer
  - fd
  - mbrship
  - evs
  - frag
