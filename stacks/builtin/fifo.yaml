name: fifo
description: Reliable FIFO multicast among fixed peers.
guarantees: [reliable, fifo, large-messages]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - frag
