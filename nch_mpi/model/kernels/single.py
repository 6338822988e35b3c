"""The kernels that can stand alone, or as a term of a sum."""

from nch_mpi.model.kernels.compact import Compact
from nch_mpi.model.kernels.formula import FormulaKernel
from nch_mpi.model.kernels.gaussian import Gaussian
from nch_mpi.model.kernels.local import Local
from nch_mpi.model.kernels.symbol import Symbol
from nch_mpi.model.kernels.tabulated import Tabulated

SingleKernel = Gaussian | Local | Compact | FormulaKernel | Tabulated | Symbol
