import pytest

from nch_mpi import InputError
from nch_mpi.case.gallery import CASES


def test_init_lists_writes_and_never_overwrites(invoke, tmp_path):
    assert [line.split()[0] for line in invoke("init").splitlines()] == list(CASES)
    invoke("init", "Drops")
    assert (tmp_path / "drops.toml").read_text() == CASES["drops"].read_text()
    with pytest.raises(InputError, match="File exists"):
        invoke("init", "drops")
    with pytest.raises(InputError, match="did you mean 'copolymer'"):
        invoke("init", "copolimer")
