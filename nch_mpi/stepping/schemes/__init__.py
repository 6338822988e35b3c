"""Time schemes. To add one, subclass `base.Scheme` and list it here."""

from typing import Annotated

from pydantic import Field

from nch_mpi.inputs.table import default_choice
from nch_mpi.stepping.schemes.bdf2 import Bdf2
from nch_mpi.stepping.schemes.cn2 import CrankNicolson
from nch_mpi.stepping.schemes.first_order import FirstOrder

AnyScheme = Annotated[
    CrankNicolson | Bdf2 | FirstOrder, Field(discriminator="name"), default_choice("name", "cn2")
]
