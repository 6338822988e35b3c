import numpy as np
import pytest

from nch_mpi.model.conditions import kernel_warnings
from tests.cases import small_case, square


def warnings_for(points, epsilon, **kernel):
    case = small_case(grid=square(points, 2 * np.pi), model={"epsilon": epsilon}, kernel=kernel)
    return kernel_warnings(case.model, case.potential, case.kernel.survey(case.grid, None))


def test_the_papers_first_table_raises_none():
    assert warnings_for(512, 0.04, delta=0.05) == []


def test_the_papers_second_table_has_an_unresolved_kernel():
    (warning,) = warnings_for(1024, 0.1, delta=0.005)
    assert "0.112 k^2" in warning
    assert "effective epsilon is 0.0335" in warning  # 0.1 sqrt(0.112)
    assert "exact" in warning
    assert warnings_for(1024, 0.1, delta=0.005, symbol="exact") == []


@pytest.mark.parametrize("delta", [0.2, 0.3])
def test_gamma0_must_be_positive(delta):
    (warning,) = warnings_for(256, 0.1, delta=delta)
    assert "gamma0" in warning


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_gaussian_has_the_papers_integrals_in_each_dimension(comm, dimension):
    case = small_case(grid=square(48, 1, dimension), kernel={"delta": 0.15})
    survey = case.kernel.survey(case.grid, comm)
    assert (survey.integral, survey.slope) == pytest.approx((4 / 0.15**2, 1), rel=1e-12)
