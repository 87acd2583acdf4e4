# The log power in bands of equal width, in sliding windows.
name: band_power
fmin: 6.0    # Hz
fmax: 36.0
n_bands: 21
length: 1.0  # of a window, in seconds; a shorter trial is one window
step: 0.25
