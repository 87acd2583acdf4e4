# Test on consecutive stretches of each session. No training trial overlaps a test trial.
name: consecutive
n_folds: 5
