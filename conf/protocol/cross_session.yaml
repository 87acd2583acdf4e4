# Test on each of a subject's sessions in turn.
name: cross_session
