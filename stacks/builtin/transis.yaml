name: transis
description: Many named process groups over one membership and one total order, for the daemon.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery, causal-order, total-order, process-groups]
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
  - groups
