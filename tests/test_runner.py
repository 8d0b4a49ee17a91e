import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pandas.testing import assert_frame_equal

from matfactor_lit.reading.output import write_whole
from matfactor_lit.replication import studies
from matfactor_lit.replication.agreement import compare, summarise, tally
from matfactor_lit.replication.studies import Study
from matfactor_lit.sources.designs import matrix_panel
from matfactor_lit.sources.runner import grid, monte_carlo, stream

CELLS = grid(T=[10, 30], errors=["normal", "t3"])


def experiment():
    """A closure travels by value, so that workers need not import this file."""

    def replicate(rng, T, errors):
        X = matrix_panel((T, 8, 6), errors=errors, random_state=rng).panel.reshape(T, -1)
        return {("svd", "top"): np.linalg.norm(X, 2), ("svd", "sign", "first"): X[0, 0] > 0}

    return replicate


def run(replicate=None, cells=CELLS, n=25, **options):
    return monte_carlo(replicate or experiment(), cells, n, progress=False, **options)


def test_each_row_is_the_experiment_on_its_own_stream():
    draws = run(seed=4)
    found = experiment()(stream(CELLS[3], 17, seed=4), **CELLS[3])
    assert draws.loc[[(30, "t3", 17)]].to_numpy().ravel().tolist() == list(found.values())
    assert draws.iloc[:, 0].is_unique and not np.isin(draws.iloc[:, 0], run().iloc[:, 0]).any()


def test_processes_do_not_change_the_result():
    assert_frame_equal(run(workers=2), run(), check_exact=True)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (tmp_path / "data" / "published").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    study = Study("toy", "A toy", experiment(), CELLS, 12)
    monkeypatch.setattr(studies, "all_studies", lambda: {"toy": study})
    return study


def test_a_dask_cluster_does_not_change_the_result(checkout):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with distributed.Client(cluster) as client, parallel_config(backend="dask"):
            on_cluster = run(lambda rng, **cell: {"worker": distributed.get_worker().name})
            assert set(on_cluster["worker"]) <= set(client.run(lambda dask_worker: dask_worker.name).values())
            with pytest.raises(ZeroDivisionError):
                run(lambda rng, **cell: {"x": 1 / 0})
            remote = run()
        studies.main(["--scheduler", cluster.scheduler_address])
    assert_frame_equal(remote, run(), check_exact=True)
    stored = checkout.path("replication").read_bytes()
    studies.main(["--workers", "1"])
    assert checkout.path("replication").read_bytes() == stored


def test_an_interrupted_run_keeps_its_finished_cells(tmp_path):
    seen = []

    def replicate(rng, **cell):
        seen.append(cell)
        if len(seen) == 51:
            raise KeyboardInterrupt
        return experiment()(rng, **cell)

    with pytest.raises(KeyboardInterrupt):
        run(replicate, checkpoints=tmp_path)
    assert_frame_equal(run(replicate, checkpoints=tmp_path), run(), check_exact=True)
    assert len(seen) == 101 and CELLS[0] not in seen[51:] and CELLS[1] not in seen[51:]
    for n, calls in [(7, 101), (30, 121)]:
        assert_frame_equal(run(replicate, n=n, checkpoints=tmp_path), run(n=n), check_exact=True)
        assert len(seen) == calls
    assert_frame_equal(run(replicate, seed=1, checkpoints=tmp_path), run(seed=1), check_exact=True)


def test_a_damaged_checkpoint_is_named(tmp_path):
    run(n=1, checkpoints=tmp_path)
    damaged = next(tmp_path.iterdir())
    damaged.write_text('{"0": [')
    with pytest.raises(ValueError, match=damaged.name):
        run(n=1, checkpoints=tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_whole({tmp_path / "a.csv": "old"})
    with pytest.raises(UnicodeEncodeError):
        write_whole({tmp_path / "a.csv": "new \ud800"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "cells, n, message",
    [
        ([], 5, "no cells"),
        ([{"T": 1}, {"T": 1.0}], 5, "twice"),
        ([{"T": 1}, {"N": 1}], 5, "same names"),
        ([{"T": [1, 2]}], 5, "numbers and strings"),
        (CELLS, 0, "replications"),
    ],
)
def test_bad_cells_are_refused(cells, n, message):
    with pytest.raises(ValueError, match=message):
        run(cells=cells, n=n)


def test_undefined_outcomes_are_left_out_of_the_count():
    draws = run(lambda rng, T: {("m", "s"): rng.choice([np.nan, 2.0])}, [{"T": 1}])
    row = summarise(draws).iloc[0]
    assert (row["value"], row["replications"]) == (2, draws.notna().sum().item()) and row["replications"] < 25


def judge(published, ours, whole=False, our_sd=0.0, **columns):
    key = {"T": 1, "method": "m", "statistic": "s"}
    paper = {"table": "1", "value": published, "decimals": 3, "sd": np.nan, "replications": 800} | columns
    found = {"value": ours, "sd": our_sd, "replications": 200, "whole": whole}
    return compare(pd.DataFrame([key | paper]), pd.DataFrame([key | found]), ["T"]).iloc[0]


def test_the_tolerance_is_the_stated_formula():
    assert judge(1, 1, our_sd=0.4)["tolerance"] == pytest.approx(3 * 0.4 / 160**0.5 + 0.0005)
    assert judge(1, 1, our_sd=1, sd=2)["tolerance"] == pytest.approx(3 * (3.4 / 160) ** 0.5 + 0.0005)
    assert judge(1, 1, our_sd=1, replications=np.nan)["tolerance"] == pytest.approx(3 / 200**0.5 + 0.0005)


@pytest.mark.parametrize(
    "figure, verdict",
    [
        (judge(0.001, 0.0014), "agrees"),
        (judge(0.001, 0.0016), "differs"),
        (judge(0.992, 1.0, whole=True), "agrees"),
        (judge(2.992, 3.0, whole=True), "agrees"),
        (judge(0.9, 1.0, whole=True), "differs"),
        (judge(0.9, 1.0, relation=">="), "agrees"),
        (judge(0.9, 0.8, relation=">="), "differs"),
        (judge(0.9, 0.8, relation="<="), "agrees"),
        (judge(0.002, 0.01, our_sd=0.06), "uninformative"),
        (judge(-0.002, 0.01, our_sd=0.06), "uninformative"),
        (judge(0.002, 0.02, our_sd=0.06), "differs"),
        (judge(0.02, 0.03, our_sd=0.06), "agrees"),
        (judge(0.0, 0.0, whole=True), "agrees"),
        (judge(np.nan, 1.0), "unreadable"),
        (judge(0.9, 0.9, method="other"), "not run"),
    ],
)
def test_verdicts(figure, verdict):
    assert figure["verdict"] == verdict


def test_a_tally_keeps_the_kinds_apart():
    figures = pd.DataFrame(
        [
            judge(0.5, 0.5),
            judge(0.5, 0.7),
            judge(0.002, 0.01, our_sd=0.06),
            judge(3.0, 3.0),
            judge(1.0, 1.0, relation=">="),
            judge(np.nan, 1.0),
        ]
    )
    assert tally(figures).to_dict("split", index=True) == {
        "index": ["estimate", "whole number", "bound"],
        "columns": ["tried", "agrees", "differs", "uninformative", "share"],
        "data": [[3, 1, 1, 1, 1 / 3], [1, 1, 0, 0, 1.0], [1, 1, 0, 0, 1.0]],
    }


def test_the_unreadable_figures_are_those_that_the_data_page_lists(monkeypatch, request):
    monkeypatch.chdir(request.path.parent)
    papers = [study for study in studies.all_studies().values() if study.path("published").exists()]
    lost = pd.concat([study.compare().assign(study=study.name) for study in papers]).query(
        "verdict == 'unreadable'"
    )
    assert lost.groupby(["study", "table", "delta", "p1", "p2", "T"]).size().to_dict() == {
        ("xia", "1", 0, 40, 40, 800): 6,
        ("xia", "3", 0, 20, 40, 800): 6,
        ("xia", "3", 0, 40, 40, 200): 6,
        ("xia", "3", 0, 40, 40, 800): 6,
    }


def test_the_command_stores_a_run_that_reruns(checkout, tmp_path):
    studies.main(["toy", "--workers", "1", "--replications", "6", "--keep"])
    assert set(checkout.stored()["replications"]) == {6} and any((tmp_path / "build").rglob("*.json"))
    studies.main(["--workers", "1"])
    assert set(checkout.stored()["replications"]) == {12} and not any((tmp_path / "build").rglob("*.json"))
    assert len(checkout.rerun(CELLS[:2])) == 4
    with pytest.raises(AssertionError, match="stored run"):
        checkout.rerun([{"T": 11, "errors": "normal"}])


@pytest.mark.parametrize("arguments", [["nothing"], ["--replications", "1"], ["--workers", "0"]])
def test_the_command_refuses_bad_options(checkout, capsys, arguments):
    with pytest.raises(SystemExit):
        studies.main(arguments)
    assert arguments[0] in capsys.readouterr().err.splitlines()[-1]
