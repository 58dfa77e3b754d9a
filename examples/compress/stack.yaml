name: compress
description: The total stack, with compress on top.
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
  - compress: {plugin: ./compress} # go build -o compress .
