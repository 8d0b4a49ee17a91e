"""What every estimator in `mf.__all__` must do, if it has the method in question."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from estimators import ESTIMATORS, each_with, made
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

import matfactor_lit as mf
from matfactor_lit.estimation.base import Estimator

pytestmark = pytest.mark.filterwarnings("ignore:.*periods are too few", "ignore:The rotation")

TRUTH = mf.simulate.matrix_panel((60, 10, 8), (2, 2), factor_persistence=0.7, factor_variance=9)
WHOLE = np.round(100 * TRUTH.panel)
QUARTERS = pd.period_range("2000Q1", periods=60, freq="Q")
PANEL = xr.DataArray(WHOLE, {"quarter": QUARTERS, "country": list("jihgfedcba"), "item": list("stuvwxyz")})
GAPS = PANEL.where(np.random.default_rng(0).random(PANEL.shape) > 0.08)
FORMS = {
    "tiny": WHOLE * 1e-100,
    "huge": WHOLE * 1e100,
    "offset": WHOLE / 100 + 1e8,
    "fortran": np.asfortranarray(WHOLE),
    "strided": np.repeat(WHOLE, 2, axis=2)[:, :, ::2],
    "int16": WHOLE.astype(np.int16),
    "float32": WHOLE.astype(np.float32),
    "big-endian": WHOLE.astype(">f8"),
    "masked": np.ma.masked_array(WHOLE, False),
    "list": WHOLE.tolist(),
}
CHECKS = (
    "estimator_cloneable estimator_repr no_attributes_set_in_init parameters_default_constructible "
    "get_params_invariance set_params do_not_raise_errors_in_init_or_set_params mixin_order valid_tag_types"
)


def fitted_attributes(model):
    names = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    return {
        name: repr(getattr(model, name)) for name in names if name != "estimator_" and hasattr(model, name)
    }


def test_the_list_holds_every_public_class_that_fits():
    fitting = {name for name in mf.__all__ if hasattr(getattr(mf, name), "fit") and name[0].isupper()}
    assert fitting - {kind.__name__ for kind in ESTIMATORS} == {"FactorModel"}


@each_with("fit")
def test_scikit_learns_checks_that_need_no_table(kind):
    for check in CHECKS.split():
        getattr(estimator_checks, f"check_{check}")(kind.__name__, kind())


@each_with("fit")
def test_a_fit_leaves_its_input_alone_and_is_stored_whole(kind):
    X, model = GAPS.copy(deep=True), made(kind)
    arguments = model.get_params()
    assert model.fit(X) is model and model.get_params() == arguments
    xr.testing.assert_identical(X, GAPS)
    found = fitted_attributes(model)
    assert found and fitted_attributes(pickle.loads(pickle.dumps(model))) == found
    assert fitted_attributes(clone(model).fit(PANEL[:50, :9]).fit(X)) == found


@each_with("mean_")
def test_all_that_is_learnt_is_one_value_on_one_chain_of_bases(kind):
    ours = [base for base in kind.__mro__ if issubclass(base, Estimator)]
    assert all(issubclass(child, parent) for child, parent in zip(ours, ours[1:], strict=False))
    model = made(kind)
    for name in dir(kind):
        if name.endswith("_") and not name.startswith("_"):
            with pytest.raises(NotFittedError, match=kind.__name__):
                getattr(model, name)
    assert len(vars(model.fit(PANEL)).keys() - model.get_params()) == 1


@each_with("reconstruct")
@pytest.mark.parametrize("X", [PANEL, GAPS], ids=["complete", "gaps"])
def test_factors_fitted_values_and_residuals_agree(kind, X):
    with pytest.raises(NotFittedError):
        made(kind).transform(X)
    model = made(kind, scale=True).fit(X)
    fitted, shuffled = model.reconstruct(X), X.sortby("country").transpose("item", "quarter", "country")
    assert fitted.coords.equals(X.coords) and kind.__name__ in repr(model.summary())
    assert np.std(fitted - 100 * TRUTH.common) < 0.7 * np.std(PANEL - 100 * TRUTH.common)
    xr.testing.assert_allclose(model.transform(shuffled), model.factors_, atol=1e-6)
    assert model.factors_.indexes["quarter"].equals(QUARTERS)
    for residuals in model.residuals(), model.residuals(shuffled):
        assert_allclose(residuals, X - fitted, atol=1e-4)
    Z, E = ((Y / np.asarray(model.scale_)).values for Y in (X - np.asarray(model.mean_), X - fitted))
    assert_allclose([model.score(X), model.explained_], 1 - np.nansum(E**2) / np.nansum(Z**2), atol=1e-6)


@each_with("reconstruct")
def test_new_data_that_do_not_match_are_refused(kind):
    model = made(kind).fit(PANEL)
    for X, message in [
        (PANEL.assign_coords(item=list("stuvwxyq")), "missing 'z'.*unknown 'q'"),
        (WHOLE[:, :-1], "shape"),
        (PANEL.where(PANEL[0, 0, 0] != PANEL, np.inf), "infinite value at quarter 2000Q1"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.transform(X)


@each_with("reconstruct")
def test_a_flat_table_of_factors_goes_there_and_back(kind):
    model = made(kind).fit(PANEL)
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(model.transform(PANEL), xr.DataArray)
    flat = pickle.loads(pickle.dumps(model)).set_output(transform="pandas")
    table = flat.transform(PANEL)
    assert list(table) == list(flat.get_feature_names_out()) and table.index.name == "quarter"
    assert_allclose(table, model.factors_.values.reshape(table.shape), atol=1e-9)
    for fitted in flat.inverse_transform(table.iloc[:, ::-1]), flat.reconstruct(PANEL):
        assert_allclose(fitted, model.reconstruct(PANEL))
    assert isinstance(clone(flat).fit_transform(PANEL), pd.DataFrame)


@each_with("reconstruct")
@pytest.mark.parametrize("scale", [False, True])
def test_units_storage_and_order_change_nothing(kind, scale):
    def common(X):
        model = made(kind, scale=scale).fit(X)
        found = model.reconstruct(X).values - np.asarray(model.mean_)
        return found / np.abs(found).max()

    expected, rows = common(WHOLE), np.random.default_rng(0).permutation(10)
    for name, form in FORMS.items():
        assert_allclose(common(form), expected, atol=1e-5, err_msg=name)
    assert_allclose(common(WHOLE[:, rows, ::-1]), expected[:, rows, ::-1], atol=1e-5)


@each_with("reconstruct")
def test_a_lazy_panel_gives_the_same_fit(kind):
    pytest.importorskip("dask")
    lazy, whole = (made(kind).fit(X) for X in (PANEL.chunk(quarter=25), PANEL))
    assert_allclose(lazy.factors_, whole.factors_, atol=1e-5)


@each_with("reconstruct", but=[mf.DynamicFactorModel])  # which always standardises
def test_a_noiseless_panel_is_fitted_exactly(kind):
    exact = TRUTH.common + 5
    for ranks in (2, 2), (4, 3):
        assert_allclose(made(kind, ranks=ranks).fit(exact).reconstruct(exact), exact, atol=1e-6)


@each_with("reconstruct")
def test_absent_and_constant_series_and_empty_periods(kind):
    X = PANEL.copy()
    X[:, 0, 0], X[5] = np.nan, np.nan
    X[:, 1, 1] = 7.0
    fitted = made(kind, scale=True).fit(X).reconstruct(X)
    assert np.isfinite(fitted[:, 1:]).all()
    assert_allclose(fitted[:, 1, 1], 7)
    X[:, 0] = np.nan
    if "ranks" in kind().get_params():  # a row is nothing special to a vector model
        with pytest.raises(ValueError, match="no observed value at country j"):
            made(kind).fit(X)


@each_with("residuals")
def test_nothing_changes_silently_when_the_caller_alters_the_panel_or_a_result(kind):
    model = made(kind).fit(X := PANEL.copy())
    before, residuals = fitted_attributes(model), model.residuals()
    for name in before:
        if isinstance(result := getattr(model, name), pd.DataFrame):
            result.loc[:, result.dtypes == "float64"] = 0.0
        elif isinstance(result, xr.DataArray):
            result[:] = 0
    X[17, 3, 3] += 1
    assert fitted_attributes(model) == before
    try:
        xr.testing.assert_identical(model.residuals(), residuals)  # from a copy of its own
    except ValueError as error:
        assert "changed since fit, first at quarter 2004Q2" in str(error)
        with pytest.raises(ValueError, match="changed since fit"):
            model.explained_by_axis()


@each_with("row_loadings_", "rotate")
@pytest.mark.parametrize("ranks", [(2, 2), (2, 0), (0, 2), (0, 0)])
def test_loadings_are_labelled_normalised_and_near_the_truth(kind, ranks):
    model = made(kind, ranks=ranks).fit(GAPS)
    assert model.ranks_ == ranks and model.row_loadings_.index.equals(PANEL.indexes["country"])
    for L, true in (model.row_loadings_, TRUTH.row_loadings), (model.column_loadings_, TRUTH.column_loadings):
        assert_allclose(L.T @ L, len(L) * np.eye(L.shape[1]), atol=1e-9)
        assert (L.max() >= -L.min()).all()
        assert L.empty or kind is mf.DynamicFactorModel or mf.subspace_distance(L, true) < 0.1
    assert_allclose(model.rotate().reconstruct(GAPS), model.reconstruct(GAPS), atol=1e-3)


@each_with("covariance")
def test_the_covariance_is_labelled_positive_and_near_the_samples(kind):
    S, sample = made(kind).fit(GAPS).covariance(), np.cov(WHOLE.reshape(60, -1).T)
    assert S.index.names == ["country", "item"] and S.index.equals(S.columns)
    assert np.linalg.eigvalsh(S)[0] > 0 and abs(np.median(np.diag(S) / np.diag(sample)) - 1) < 0.1


@each_with("factor_intervals")
def test_shares_and_intervals_allow_for_gaps(kind):
    X = GAPS.values / 100
    X[:, 0, 0] = X[5] = np.nan
    model = made(kind).fit(X)
    shares = model.variance_shares()
    assert shares.iloc[0].isna().all() and (shares.iloc[1:] >= 0).all(axis=None)
    assert_allclose(shares.iloc[1:].sum(axis=1), 1)
    factors, common = model.factor_intervals(), model.common_intervals()
    assert factors.dims == (*model.factors_.dims, "bound") and factors[5].isnull().all()
    assert_allclose(factors[6:].mean("bound"), model.factors_[6:], atol=1e-10)
    inside = (common.values[..., 0] < TRUTH.common) & (common.values[..., 1] > TRUTH.common)
    assert inside[6:, 1:].mean() > 0.85


@each_with("loading_intervals")
def test_intervals_for_loadings_are_centred_and_go_with_the_standard_errors(kind):
    model = made(kind).fit(PANEL).rotate()
    (rows, _), (errors, _) = model.loading_intervals(blocks=4), model.loading_standard_errors(blocks=4)
    assert_allclose(rows.mean("bound"), model.row_loadings_, atol=1e-12)
    ratios = np.diff(rows)[..., 0] / 2 / errors.values
    assert (ratios > 1).all() and (ratios < 3.5).all() and errors.max(axis=None) < 0.3


@each_with("forecast")
def test_forecasts_continue_the_calendar_and_absurd_ones_are_refused(kind):
    model = made(kind).fit(GAPS)
    ahead = model.forecast(2, level=0.9)
    assert ahead.indexes["quarter"].astype(str).tolist() == ["2015Q1", "2015Q2"]
    assert ((ahead.lower < ahead.forecast) & (ahead.forecast < ahead.upper)).all()
    assert_allclose(model.forecast(2), ahead.forecast, rtol=1e-2, atol=1)
    for steps in 0, 10**12 if kind is mf.DynamicFactorModel else 10**7:
        with pytest.raises(ValueError, match="steps"):
            model.forecast(steps)


@each_with("as_printed", "notes_")
def test_a_fit_says_which_version_ran(kind):
    assert "our version" in made(kind).fit(PANEL).notes_[0]
    model = made(kind, as_printed=True).fit(PANEL)
    assert "as printed in" in pickle.loads(pickle.dumps(model)).notes_[0]
    assert "as printed in" in model.set_params(as_printed=False).notes_[0]  # until the next fit
    with pytest.raises(ValueError, match="as_printed must be True or False"):
        model.set_params(as_printed="yes").fit(PANEL)


@each_with("ranks", "summary", but=[mf.DynamicFactorModel, mf.BreakMonitor])
def test_a_count_that_reaches_its_limit_is_in_the_summary(kind):
    X = mf.simulate.matrix_panel((60, 8, 8), (4, 1), factor_variance=100).panel
    assert "rows reached its limit of 4" in kind(ranks="er").fit(X).summary().facts["Note"]
    assert "Note" not in kind(ranks=(4, 1)).fit(X).summary().facts
