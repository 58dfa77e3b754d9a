name: views
description: Membership alone.
guarantees: [views]
layers: # bottom first
  - com
  - discovery
  - pack
  - nak
  - fd
  - mbrship
