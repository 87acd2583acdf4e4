# Stratified folds within each session.
name: within_session
n_folds: 5
