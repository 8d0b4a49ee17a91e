"""The dynamic model's loadings without centring, and its solver's groups of series."""

import numpy as np
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.prediction.conditioning import Errors
from matfactor_lit.prediction.corrections import Corrected
from matfactor_lit.prediction.fitting import fit_process
from matfactor_lit.prediction.gap_solver import companions


def test_the_loadings_follow_the_means_only_if_those_are_left_in():
    signs = np.array([1, -1, 1, -1.0])
    X = 5 + np.random.default_rng(0).standard_normal((24, 1, 1)) * np.outer(signs, signs[:2])
    for center, expected in (True, signs), (False, np.ones(4)):
        assert mf.subspace_distance(fit_process(X, (1, 1), 1, center).autoregression.bases[0], expected) < 0.1


def test_series_with_the_same_gaps_are_untangled_by_their_block_of_the_precision():
    rng = np.random.default_rng(0)
    shocks = fit_process(rng.standard_normal((40, 4, 3)) + rng.standard_normal((40, 1, 3)), (0, 0), 1).shocks
    missing, group = np.zeros((40, 12), bool), [1, 4, 8]
    missing[-2:, group] = missing[-1, 6] = True
    ((places, inverse),) = companions(missing.reshape(40, 4, 3), shocks)
    rows, columns = shocks.rows.among(np.arange(4), 1), shocks.columns.among(np.arange(3), 1)
    P = np.linalg.inv(np.kron(rows, columns))[np.ix_(group, group)]
    assert places.tolist() == [[0, 1], [2, 3], [5, 6]]
    assert_allclose(np.linalg.inv(inverse), P / np.sqrt(np.outer(np.diag(P), np.diag(P))))


def test_a_gap_within_the_least_reach_bears_on_a_forecast_and_an_earlier_one_does_not():
    X = np.random.default_rng(0).standard_normal((100, 3, 2))
    process = fit_process(X, (0, 0), 1)
    for back, bears in (process.settings.least_reach, True), (process.settings.least_reach + 1, False):
        holed = X.copy()
        holed[-back, 0, 0] = np.nan
        assert (Errors.of(Corrected.of(process, holed).core)._gaps(100)[0] is not None) == bears
