"""A case in memory: its state, its steps and its measurements."""
