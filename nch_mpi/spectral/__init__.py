"""The grid, its distributed Fourier transform, and operators on it."""
