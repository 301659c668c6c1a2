import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arbordex_morph.kernels.axes import eigenvalues, principal_axes


@pytest.mark.parametrize(
    "values",
    [(3, 2, 1), (9, 1, 0), (9, 8, 0), (5, 5, 1), (5, 1, 1), (2, 2, 2), (1e6, 1e-3, 0), (0, 0, 0)],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_undoes_the_turn_of_a_diagonal_matrix(values, seed):
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()
    matrix = turn @ np.diag(values) @ turn.T
    entries = tuple(matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    axes = np.array(principal_axes(entries))
    assert eigenvalues(entries) == pytest.approx(values, abs=1e-7 * values[0])
    assert axes @ matrix @ axes.T == pytest.approx(np.diag(values), abs=1e-12 * values[0])
    assert np.linalg.det(axes) == pytest.approx(1)
