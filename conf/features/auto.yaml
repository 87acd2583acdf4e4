# band_power if there is EEG, and evoked for MEG alone. It has the keys of both.
defaults: [band_power, evoked, _self_]
name: auto
