"""Interaction kernels. To add one, subclass a kernel in `base` and list it here."""

from typing import Annotated

from pydantic import Field

from nch_mpi.inputs.table import default_choice
from nch_mpi.model.kernels.gaussian import Gaussian
from nch_mpi.model.kernels.local import Local

AnyKernel = Annotated[
    Gaussian | Local, Field(discriminator="type"), default_choice("type", "gaussian")
]
