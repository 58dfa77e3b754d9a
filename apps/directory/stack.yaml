name: directory
description: Replication over the sequencer, with a static majority.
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
  - repl: {quorum: majority}
