name: replicated
description: Replicated state machines, with one persistent order of actions.
guarantees: [large-messages, views, persistent-order]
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
  - repl
