"""Studies of many runs: convergence, and the paper's evidence."""
