name: weighted
description: A primary partition whose weights the application controls.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery, causal-order, total-order, enriched-views, weighted-quorum]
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
  - enrvs
  - wt
