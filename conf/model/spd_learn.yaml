# One of spd_learn's networks, by its name. It needs the spd_learn extra. See docs/models.md.
defaults:
  - braindecode
  - _self_

library: spd_learn
architecture: EEGSPDNet
