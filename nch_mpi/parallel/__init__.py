"""Ranks and threads: start-up, agreement and collective failure."""
