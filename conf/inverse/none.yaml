# The sensors themselves.
name: none
_target_: spdlearn.source.Sensors
