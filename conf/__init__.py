"""The Hydra configs, installed as `spdlearn.conf`."""
