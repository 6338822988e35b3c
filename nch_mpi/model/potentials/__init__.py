"""Bulk potentials."""
