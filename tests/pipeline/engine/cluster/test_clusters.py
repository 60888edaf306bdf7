"""Runs on a scheduler that does not have ptaflow, and on workers that have no files of their own."""

import shutil
from collections import Counter

import pytest
from distributed import Client, LocalCluster, get_task_stream
from support.clusters import in_batches, separate_cluster
from support.operations import NAMES, assert_same_results, attributes, free_port, group_files, small_release
from support.searches import QUICK

from ptaflow.pipeline import compare, run
from ptaflow.pipeline.analyses.array import tree
from ptaflow.pipeline.engine.cluster import batches, connection, dask_workers
from ptaflow.pipeline.stages import CHUNK_STAGES
from ptaflow.timing.errors import UsageError

pytestmark = pytest.mark.xdist_group("clusters")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with separate_cluster(tmp_path_factory.mktemp("dask"), [], []) as cluster:
        yield cluster


def tasks_of(dask, work):
    """Count the tasks of each kind that the workers did."""
    with Client(dask.address, set_as_default=False) as client, get_task_stream(client) as stream:
        work()
    return Counter(record["key"].rpartition("-")[0] for record in stream.data)


def test_each_stage_is_mapped_over_the_pieces_of_large_pulsars(dask, direct, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "LARGEST_PARTITION", 50)
    tasks = tasks_of(dask, lambda: in_batches(direct.release, tmp_path / "out", scheduler=dask.address))
    assert (tasks["ingest"], tasks["fit"], tasks["array"]) == (3, 3, 1)
    assert tasks["split"] > 3
    assert len({tasks[stage] for stage in CHUNK_STAGES}) == 1
    assert tasks["clock"] >= tasks["split"]
    assert_same_results(tmp_path / "out", direct.store)
    assert not dask.home.exists()
    with Client(dask.address, set_as_default=False) as client:
        assert not any(client.get_metadata("ptaflow").values())
        assert not any(client.has_what().values())


def test_small_pulsars_share_a_task_and_a_bad_one_fails_alone(dask, direct, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "PARTITIONS_A_THREAD", 0.1)
    release, results = shutil.copytree(direct.release, tmp_path / "release"), []
    for number in (1, 2):
        (release / f"bad{number}.par").write_text(
            (release / "bt.par").read_text().replace(" bt\n", f" bad{number}\n").replace("02:30:48", f"1{number}:30:48")
        )
    (release / "bad1.tim").write_text("FORMAT 1\na 1400 never 1 pks\n")
    (release / "bad2.tim").write_text((release / "bt.tim").read_text().replace("51626.6", "41626.6"))
    tasks = tasks_of(dask, lambda: results.append(in_batches(release, tmp_path / "out", scheduler=dask.address)))
    assert [tasks[stage] for stage in ("ingest", *CHUNK_STAGES, "fit")] == [1] * 6
    assert "bad1.tim:2" in results[0].failures["bad1"]
    assert "clock" in results[0].failures["bad2"]
    assert results[0].failures == run(release, tmp_path / "direct").failures
    assert_same_results(tmp_path / "out", direct.store)


def test_a_search_on_the_cluster_equals_a_direct_one(dask, searched_release, tmp_path, monkeypatch):
    monkeypatch.setattr(tree, "PULSARS_A_LEAF", 2)
    run(searched_release, tmp_path / "direct", search=QUICK)
    tasks = tasks_of(dask, lambda: run(searched_release, tmp_path / "cluster", search=QUICK, scheduler=dask.address))
    assert tasks == {"pulsars": 9, "search": 9, "search, round 2": 2, "search, round 3": 4, "alerts": 9, "array": 5}
    assert_same_results(tmp_path / "cluster", tmp_path / "direct")
    assert group_files(tmp_path / "cluster" / "search") == group_files(tmp_path / "direct" / "search")


def test_a_comparison_on_the_cluster_equals_a_direct_one(dask, tmp_path):
    release, choices = small_release(tmp_path / "release", ["bt"]), {"clocks": ["TT(ZOO)", "TT(TAI)"]}
    assert compare(release, tmp_path / "direct", **choices, chunk_size=50).ok
    assert in_batches(release, tmp_path / "cluster", scheduler=dask.address, compare=choices, chunk_size=50).ok
    assert_same_results(tmp_path / "cluster", tmp_path / "direct")


def test_a_worker_with_other_software_is_refused(dask, direct, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_workers, "software", lambda: "0.0.1")
    assert "and this run 0.0.1" in in_batches(direct.release, tmp_path / "out", scheduler=dask.address).failures["bt"]


def test_an_adaptive_cluster_grows_from_no_workers(direct, tmp_path):
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms", wait_count=25)
        assert not cluster.workers
        assert (
            list(in_batches(direct.release, tmp_path / "out", scheduler=cluster.scheduler_address).processed) == NAMES
        )
    assert_same_results(tmp_path / "out", direct.store)


@pytest.mark.parametrize(("scheme", "message"), [("tcp", "no dask scheduler answers"), ("tls", "TLS certificates")])
def test_a_scheduler_that_cannot_be_reached_leaves_the_store_alone(direct, tmp_path, monkeypatch, scheme, message):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.2)
    store = shutil.copytree(direct.store, tmp_path / "out")
    with pytest.raises(UsageError, match=message):
        run(direct.release, store, scheduler=f"{scheme}://127.0.0.1:{free_port()}", chunk_size=60)
    assert attributes(store)["complete"] is True
