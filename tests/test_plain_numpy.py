"""Each algorithm of the five papers stands whole in its chapter, and is what the library runs as printed."""

import ast
import builtins
import json
import symtable
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf

NBS, MARK = Path(__file__).parents[1] / "nbs", "# In plain NumPy\n"
ALGORITHMS = {
    "alpha_pca": {"alpha_pca"},
    "least_squares": {"iterated_projection"},
    "huber": {"huber_projection"},
    "ratios": {"iterated_ratio", "robust_ratio"},
    "randomised": {"statistic"},
    "vector": {"trapani_count", "competitors"},
    "structure": {"row_signals", "share_passing", "count_rows", "three_sequences", "structure_ranks"},
    "lagged_pca": {"topup", "tipup", "lagged_pca"},
    "lagged_ranks": {"iterated_lagged_ratio"},
    "white_noise": {"white_noise_ratios"},
    "two_tiers": {"factor_numbers", "algorithm_1", "algorithm_2"},
    "clusters": {"cluster_rows"},
}
seeds, sizes = st.integers(0, 10**6), st.integers(6, 13)


def code_cells(chapter):
    (path,) = NBS.glob(f"0[1-5]_*/[0-9][0-9]_{chapter}.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def plain_source(chapter):
    return "\n".join(cell for cell in code_cells(chapter) if cell.startswith(MARK))


@cache
def plain(chapter):
    """The chapter's plain cells, run with NumPy alone."""
    names = {"np": np}
    exec(plain_source(chapter), names)
    return SimpleNamespace(**names)


def outside_needs(source):
    """The modules that `source` imports, and the global names that it uses and does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    needs = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    needs |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    tables = [symtable.symtable(source, "cell", "exec")]
    own = {s.get_name() for s in tables[0].get_symbols() if s.is_assigned() or s.is_imported()}
    for table in tables:
        tables += table.get_children()
        needs |= {s.get_name() for s in table.get_symbols() if s.is_global()} - own - set(dir(builtins))
    return needs


def test_a_borrowed_name_is_noticed():
    source = (
        "import scipy\ndef f(X):\n    from matfactor_lit import g\n    return [mf.h(np, x, f) for x in X]"
    )
    assert outside_needs(source) == {"scipy", "matfactor_lit", "mf", "np"}


@pytest.mark.parametrize("chapter", ALGORITHMS)
def test_a_chapter_has_its_algorithms_and_they_need_only_numpy(chapter):
    assert outside_needs(plain_source(chapter)) <= {"np", "statistics"}
    assert ALGORITHMS[chapter] <= set(vars(plain(chapter)))


@pytest.mark.parametrize("chapter", ALGORITHMS)
def test_a_chapter_exports_the_method_and_checks_each_plain_form(chapter):
    cells = code_cells(chapter)
    exported = "\n".join(cell for cell in cells if cell.startswith("#| export"))
    defined = {node.name for node in ast.parse(exported).body if isinstance(node, ast.FunctionDef)}
    assert defined and not defined & set(vars(plain(chapter)))
    checks = [ast.parse(cell) for cell in cells if "assert" in cell]
    used = {node.id for check in checks for node in ast.walk(check) if isinstance(node, ast.Name)}
    assert ALGORITHMS[chapter] <= used


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(seeds, sizes, sizes, st.integers(1, 6), st.booleans())
def test_every_step_of_least_squares_and_huber(seed, p1, p2, steps, robust):
    X = mf.simulate.matrix_panel((30, p1, p2), (2, 3), errors="t3", random_state=seed).panel
    estimator = mf.HuberPCA if robust else mf.ProjectedPCA
    algorithm = plain("huber").huber_projection if robust else plain("least_squares").iterated_projection
    model = estimator((2, 3), max_iter=steps, tol=0, center=False, as_printed=True).fit(X)
    R, C, *_ = algorithm(X, 2, 3, steps)
    assert mf.subspace_distance(model.row_loadings_, R) < 1e-8
    assert mf.subspace_distance(model.column_loadings_, C) < 1e-8
    assert model.n_iter_ == steps


@settings(max_examples=10)
@given(seeds, sizes, sizes, st.integers(1, 3), st.booleans())
def test_topup_and_tipup(seed, p1, p2, h0, outer):
    X, chapter = mf.simulate.weak_factor_panel((40, p1, p2), random_state=seed).panel, plain("lagged_pca")
    model = mf.LaggedPCA((3, 2), lags=h0, product="outer" if outer else "inner", center=False).fit(X)
    R, C = chapter.lagged_pca(X, 3, 2, chapter.topup if outer else chapter.tipup, h0)
    assert mf.subspace_distance(model.row_loadings_, R) < 1e-8
    assert mf.subspace_distance(model.column_loadings_, C) < 1e-8


@given(seeds, sizes, sizes)
def test_iter_er(seed, p1, p2):
    X = mf.simulate.matrix_panel((25, p1, p2), (3, 2), errors="t3", random_state=seed).panel
    assert mf.select_ranks(X, "iter_er", 5, center=False).ranks == plain("ratios").iterated_ratio(X, 5)


@pytest.mark.parametrize(("seed", "h0"), [(0, 1), (1, 1), (2, 1), (2, 3)])
def test_biclustering(seed, h0):
    X = mf.simulate.clustered_panel(
        cluster_sizes=(9, 7), periods=150, ranks_per_cluster=(2, 2), shuffle=True, random_state=seed
    ).panel
    tiers, rng = plain("two_tiers"), np.random.default_rng(0)
    (k1, l1), (k2, l2) = tiers.factor_numbers(X, h0), tiers.factor_numbers(X.transpose(0, 2, 1), h0)
    R, C = tiers.algorithm_1(X, k1, k2, h0)
    Gamma, Lambda = tiers.algorithm_2(X, R, C, l1, l2, h0)

    groups = mf.Biclustering(lags=h0, center=False, as_printed=True).fit(X)
    assert (groups.global_ranks_, groups.local_ranks_) == ((k1, k2), (l1, l2))
    for side, shared, local in ("row", R, Gamma), ("column", C, Lambda):
        found, D = plain("clusters").cluster_rows(local, len(X), rng)
        labels = getattr(groups, f"{side}_labels_")
        assert mf.subspace_distance(getattr(groups, f"{side}_loadings_"), shared) < 1e-7
        assert mf.subspace_distance(getattr(groups, f"local_{side}_loadings_"), local) < 1e-7
        assert_allclose(getattr(groups, f"{side}_similarity_"), D, atol=1e-7)
        assert labels.nunique() == len(set(found))
        # The paper gives K-means no start. Wherever it ends, each row is nearest to its own mean.
        means = np.array([D[labels == c].mean(axis=0) for c in range(labels.nunique())])
        assert [np.argmin(np.linalg.norm(means - d, axis=1)) for d in D] == labels.tolist()
