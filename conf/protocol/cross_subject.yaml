# Test on each subject in turn.
name: cross_subject
