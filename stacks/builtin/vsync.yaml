name: vsync
description: View-synchronous FIFO multicast.
guarantees: [reliable, fifo, large-messages, views, view-synchrony, extended-virtual-synchrony, safe-delivery]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - fd
  - mbrship
  - evs
  - frag
