"""Initial fields. To add one, subclass `base.Initial` and list it here."""

from typing import Annotated

from pydantic import Field

from nch_mpi.initial.file import FromFile
from nch_mpi.initial.formula import FormulaField
from nch_mpi.initial.random import Random
from nch_mpi.initial.shapes import Drops, Stripes
from nch_mpi.inputs.formula import function_as

AnyInitial = Annotated[
    Random | FormulaField | FromFile | Drops | Stripes,
    Field(discriminator="type"),
    function_as("expression"),
]
