"""Interaction kernels. To add one, subclass `SampledKernel` and list it in `single`."""

from typing import Annotated

from pydantic import Field

from nch_mpi.inputs.formula import function_as
from nch_mpi.inputs.table import default_choice
from nch_mpi.model.kernels.single import SingleKernel
from nch_mpi.model.kernels.sum import Sum
from nch_mpi.model.kernels.symbol import WAVENUMBERS

AnyKernel = Annotated[
    SingleKernel | Sum,
    Field(discriminator="type"),
    default_choice("type", "gaussian"),
    function_as("expression", lambda names: "symbol" if names & {*WAVENUMBERS} else "expression"),
]
