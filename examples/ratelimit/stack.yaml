name: ratelimit
description: The total stack, with ratelimit on top.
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
  - ratelimit: {rate: 1000}
