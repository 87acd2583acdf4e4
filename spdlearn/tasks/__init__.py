"""One function for each `task=`, which wires the library from a config."""
