"""Fits, plots and movies from a run's folder, finished or not. Nothing here starts MPI."""
