"""What is made of runs: fits, plots, movies, convergence studies and timings."""
