# The value at given latencies.
name: evoked
latencies: [0.042, 0.057, 0.08, 0.134]  # seconds from the stimulus
baseline: true                          # subtract the mean before the stimulus
