"""Initial fields. To add one, subclass `base.Initial` and list it here."""

from typing import Annotated

from pydantic import Field

from nch_mpi.initial.file import FromFile
from nch_mpi.initial.formula import Formula
from nch_mpi.initial.random import Random

AnyInitial = Annotated[Random | Formula | FromFile, Field(discriminator="type")]
