import numpy as np
import pytest

from rbwave.truth.tall_qr import triangular_factor


@pytest.mark.parametrize("shape", [(1030, 1), (1500, 7), (2048, 40), (50, 9)])
def test_the_factor_keeps_the_norm_of_combinations_that_nearly_cancel(shape):
    random = np.random.default_rng(0)
    matrix, weights = random.normal(size=shape), random.normal(size=shape[1])
    matrix[:300] *= 1e-170 ** (shape[0] > 300)
    matrix[:, 2:3] = 0
    matrix[:, -1] -= (1 - 1e-10) * (matrix @ weights) / weights[-1]
    scales = 10.0 ** random.integers(-100, 100, shape[1])
    factor = triangular_factor(matrix * scales) / scales
    assert np.array_equal(factor, np.triu(factor))
    assert factor.T @ factor == pytest.approx(matrix.T @ matrix, rel=1e-9, abs=1e-11)
    assert np.linalg.norm(factor @ weights) == pytest.approx(np.linalg.norm(matrix @ weights), rel=1e-4, abs=0)
