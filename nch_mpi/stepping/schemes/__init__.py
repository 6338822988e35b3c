"""Time schemes. To add one, subclass `base.Scheme` and list it here."""

from nch_mpi.stepping.schemes.cn2 import CrankNicolson

AnyScheme = CrankNicolson
