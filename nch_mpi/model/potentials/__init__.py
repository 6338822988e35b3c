"""Bulk potentials. To add one, subclass `base.Potential` and list it here."""

from typing import Annotated

from pydantic import Field

from nch_mpi.inputs.formula import function_as
from nch_mpi.inputs.table import default_choice
from nch_mpi.model.potentials.double_well import DoubleWell
from nch_mpi.model.potentials.flory_huggins import FloryHuggins
from nch_mpi.model.potentials.formula import FormulaPotential

AnyPotential = Annotated[
    DoubleWell | FloryHuggins | FormulaPotential,
    Field(discriminator="type"),
    default_choice("type", "double-well"),
    function_as("energy"),
]
