"""Bulk potentials. To add one, subclass `base.Potential` and list it here."""

from nch_mpi.model.potentials.double_well import DoubleWell

AnyPotential = DoubleWell
