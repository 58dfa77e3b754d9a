name: causal
description: Causally ordered multicast.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery, causal-order]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - fd
  - mbrship
  - evs
  - frag
  - causal
