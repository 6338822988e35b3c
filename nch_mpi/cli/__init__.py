"""The commands. Each imports the solver only when it runs, so that `--help` is quick."""
