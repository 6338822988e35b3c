"""The equation: kernels, potentials and initial fields."""
