# Test on each of a session's runs in turn.
name: leave_one_run_out
