"""Interaction kernels."""
