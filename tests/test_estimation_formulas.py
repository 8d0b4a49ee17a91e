"""The parts of the estimators and their intervals, each against its literal formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import matfactor_lit as mf
from matfactor_lit.estimation import cell_huber, covariance, fit_intervals, intervals
from matfactor_lit.estimation.fit_arrays import mean_kurtosis
from matfactor_lit.estimation.model import fit_of
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.foundations.robust import loud_weights

T, P1, P2 = 23, 7, 5
X = mf.simulate.matrix_panel((T, P1, P2), (3, 2), noise_persistence=0.3, factor_variance=4).panel
GAPS = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)


def parts(panel, **options):
    """A fit, its orthonormal bases, and its residuals in working units."""
    model = mf.AlphaPCA((3, 2), **options).fit(panel)
    U, V = (L / np.sqrt(len(L)) for L in fit_of(model).loadings)
    return fit_of(model), U, V, model.residuals().values / model.scale_.values


def test_a_half_width_holds_the_level_around_any_offset():
    offset, error = np.array([0, 0.3, -2, 40]), np.array([1, 0.5, 2, 3])
    c = intervals.half_widths(offset, error, 6, 0.9)
    assert_allclose(stats.t.cdf(c, 6, offset, error) - stats.t.cdf(-c, 6, offset, error), 0.9)


def test_the_allowance_for_bias_is_the_product_of_the_halves_unspherical_parts():
    fit, U, V, _ = parts(X)
    Y, outside = (X - X.mean(axis=0)) @ V, np.eye(P1) - U @ U.T
    halves = [np.einsum("tia,tja->ij", y, y) / (len(y) * P1 * P2) for y in (Y[: T // 2], Y[T // 2 :])]
    first, second = (outside @ M @ outside - np.trace(outside @ M) / (P1 - 3) * outside for M in halves)
    inverse = np.linalg.inv(U.T @ (halves[0] + halves[1]) @ U / 2)
    literal = np.outer(np.diag(first @ second).clip(0), np.diag(inverse @ inverse)) * P1 / (P1 - 3)
    assert literal.any()
    assert_allclose(intervals.squared_bias(fit.moments, fit.loadings, 0), literal, atol=1e-14)


def test_the_standard_errors_of_a_fit_without_bias_are_the_jackknifes():
    model = mf.ConstrainedPCA((3, 2), estimator=mf.AlphaPCA()).fit(X[:20])
    R = model.row_loadings_.values
    refits = [mf.AlphaPCA((3, 2)).fit(np.delete(X[:20], np.s_[t : t + 5], 0)) for t in range(0, 20, 5)]
    aligned = np.array([intervals.align(refit.row_loadings_.values, R) for refit in refits])
    literal = 3 / 4 * np.sum((aligned - aligned.mean(axis=0)) ** 2, axis=0)
    assert_allclose(model.loading_standard_errors(blocks=4)[0] ** 2, literal)


def test_the_doubt_about_a_rotation_grows_with_the_bias():
    aligned, turned, bias = np.array([[[1, 3]], [[2, 2]], [[0.5, 1.5]]]) / 1000
    assert_allclose(1000 * intervals.with_rotation(aligned, turned, bias, 0), [[2 + 0.5 + 0.5, 2 + 1.5]])


def separable(U, V, E):
    """The variance of U' E_t V from the strips of the residuals."""
    sizes = np.sum(E**2, axis=(1, 2), keepdims=True) / (P1 * P2 - 6)
    Z = E / np.sqrt(sizes)
    S1, S2 = np.sum((U.T @ Z) ** 2, axis=(0, 2)) / T, np.sum((Z @ V) ** 2, axis=(0, 1)) / T
    corner = np.sum(((np.eye(P1) - U @ U.T) @ Z @ (np.eye(P2) - V @ V.T)) ** 2) / T
    return sizes * np.outer(S1, S2) / corner / (1 - 2 / (3 * T)) / (1 - 3 / (2 * T)), np.mean(Z**2, axis=0)


def test_the_factors_errors_in_a_scaled_fit_are_the_separable_ones():
    fit, U, V, E = parts(X, scale=True)
    variances, freedom = fit_intervals.noise_errors(fit, by_cell=False)
    assert_allclose(variances, separable(U, V, E)[0])
    assert (freedom == P1 * P2 - 6).all()


def test_the_factors_errors_allow_for_each_series_own_noise(monkeypatch):
    monkeypatch.setattr(fit_intervals, "LEVEL_ROUNDS", 2)
    fit, U, V, E = parts(X)
    (plain, r), Z = separable(U, V, E), np.kron(U, V)
    left = np.eye(P1 * P2) - Z @ Z.T
    levels = r.ravel() / np.diag(left)
    for _ in range(2):
        levels = levels * r.ravel() / (left**2 @ levels)
    A, B = np.eye(P1) - U @ U.T, np.eye(P2) - V @ V.T
    S1 = (np.kron(U.T, B) ** 2 @ levels).reshape(3, P2).sum(axis=1)
    S2 = (np.kron(A, V.T) ** 2 @ levels).reshape(P1, 2).sum(axis=0)
    ratio = (Z.T**2 @ levels).reshape(3, 2) / np.outer(S1, S2) * np.sum(np.kron(A, B) ** 2 @ levels)
    assert_allclose(fit_intervals.noise_errors(fit, by_cell=False)[0], plain * ratio)


@pytest.mark.parametrize("by_cell", [False, True])
def test_gaps_inflate_the_variances_as_in_a_regression_on_the_observed_cells(by_cell):
    ragged = X.copy()
    ragged[-1, :, 3:] = ragged[-2, :2] = np.nan
    fit, U, V, _ = parts(ragged)
    levels, Z = np.random.default_rng(0).uniform(0.5, 3, (P1, P2)), np.kron(U, V)
    weights = ((U @ U.T) ** 2, (V @ V.T) ** 2) if by_cell else (U.T**2, V**2)
    found, onto, s = (
        fit_intervals.gap_inflation(fit, levels, weights, by_cell),
        Z if by_cell else np.eye(6),
        levels.ravel(),
    )
    for t in 0, -2, -1:
        seen = ~np.isnan(ragged[t].ravel())
        literal = (onto @ np.linalg.pinv(Z[seen])) ** 2 @ s[seen] / ((onto @ Z.T) ** 2 @ s)
        assert_allclose(found[t].ravel(), literal * s.mean() / s[seen].mean())


def test_the_variance_of_a_mean_is_that_of_an_autoregression():
    fit, _, _, E = parts(GAPS)
    n, squares = np.sum(~np.isnan(E), axis=0), np.nansum(E**2, axis=0)
    rho = np.nanmean(E[1:] * E[:-1], axis=0) / (squares / n)
    rho = np.clip(rho + (1 + 3 * rho) / n, -0.5, 1 - 2 / n)
    assert_allclose(fit_intervals.mean_variances(fit), squares / (n - 1) / n * (1 + rho) / (1 - rho))


def test_the_covariance_is_the_common_parts_plus_the_residuals_variances():
    fit, _, _, E = parts(GAPS)
    mean, variance = covariance.residual_levels(fit)
    assert_allclose([mean, variance], [np.nanmean(E, axis=0), np.nanvar(E, axis=0, ddof=1)], atol=1e-12)
    model = mf.AlphaPCA((3, 2), scale=True).fit(X)
    literal = np.cov(model.reconstruct(X).values.reshape(T, -1).T)
    literal += np.diag(model.residuals().values.var(axis=0, ddof=1).ravel())
    assert_allclose(model.covariance(noise="diagonal"), literal)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_kurtosis_is_that_of_the_series_that_vary(unit):
    panel = unit * X
    panel[:, 0, 0] = unit * (1 + 1e-9 * np.eye(T)[0])  # rounding error, whose kurtosis is huge
    fit, _, _, E = parts(panel)
    data, residuals = (stats.kurtosis(Y, fisher=False).ravel() for Y in (panel - panel.mean(axis=0), E))
    assert_allclose(mean_kurtosis(fit), max(data[1:].mean(), residuals.mean()))


def test_the_gain_from_a_loss_by_cell_is_a_ratio_of_sandwich_variances():
    panel = X + np.random.default_rng(0).standard_t(2, X.shape)
    panel[3], panel[:, 0, 0] = 4 * panel[3], 0
    moments = Moments.of(panel)
    moments = moments.edited(lambda block, _: block * (np.arange(T) != 5)[:, None, None])  # no values there
    Z = moments.array()
    U, V = (np.linalg.eigh(np.einsum(rule, Z, Z))[1][:, -2:] for rule in ("tij,tkj->ik", "tij,tik->jk"))
    e = np.abs(Z - U @ U.T @ Z @ V @ V.T).reshape(T, -1)[:, 1:] * (np.arange(T) != 5)[:, None]
    w, e = (np.delete(x, 5, axis=0) for x in (loud_weights(np.sqrt(np.mean(e**2, axis=1)))[:, None], e))
    tau = 1.345 * 1.483 * np.median(e)
    literal = np.mean((w * e) ** 2) / w.mean() ** 2 * np.mean(e <= tau) ** 2 / np.mean(e.clip(max=tau) ** 2)
    assert_allclose(cell_huber.cell_loss_gain(moments, (2, 2)), literal)


def test_a_cell_fit_is_put_on_the_principal_axes_of_its_centred_factors():
    fit, U, V, _ = parts(X)
    cores = np.random.default_rng(0).standard_normal((T, 3, 2)) + [[1, 2], [3, 0], [0, -2]]
    (R, C), level = cell_huber._identified(fit.loadings, cores, np.ones((P1, P2)), True)
    assert_allclose(level, 1 + U @ cores.mean(axis=0) @ V.T)
    F = R.T @ U @ (cores - cores.mean(axis=0)) @ V.T @ C
    for M in np.einsum("tab,tcb->ac", F, F), np.einsum("tab,tac->bc", F, F):
        assert_allclose(M, np.diag(np.sort(np.diag(M))[::-1]), atol=1e-8)


def test_the_printed_iteration_counts_its_steps():
    with pytest.warns(match="did not converge in 3 steps"):
        assert mf.ProjectedPCA(2, max_iter=3, as_printed=True).fit(X).n_iter_ == 3


def test_variance_shares_solve_the_equations_of_the_four_projections():
    fit, U, V, _ = parts(X)
    P, Q, Z = U @ U.T, V @ V.T, X - X.mean(axis=0)
    A, B = np.eye(P1) - P, np.eye(P2) - Q
    both, rows, columns, rest = (
        np.var(left @ Z @ right, axis=0) for left, right in [(P, Q), (A, Q), (P, B), (A, B)]
    )
    h, g = np.diag(A)[:, None], np.diag(B)
    own = rest / h / g
    row, column = rows / h - own @ Q**2, columns / g - P**2 @ own
    literal = np.clip([both - P**2 @ row - column @ Q**2 - P**2 @ own @ Q**2, row, column, own], 0, None)
    assert_allclose(
        mf.AlphaPCA((3, 2)).fit(X).variance_shares().T, (literal / literal.sum(axis=0)).reshape(4, -1)
    )
