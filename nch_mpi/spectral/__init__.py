"""The grid, fields on it as points and as Fourier modes, and operators."""
