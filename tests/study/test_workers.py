"""Processes and a real Dask cluster on loopback give the serial results, and survive kills."""

import json
import sys
import threading
import time
from contextlib import ExitStack, suppress

import mne
import numpy as np
import pytest
from helpers import make_epochs
from studies import (
    FILES,
    QUESTION,
    command,
    people,
    person,
    read_table,
    results_in,
    save_people,
    write_study,
)

from erpfast._cli import main
from erpfast._kernels import runtime
from erpfast._study import workers as engines

psutil = pytest.importorskip("psutil")
OPTIONS = [
    "--measure",
    "P3:mean_amplitude:0.3:0.5:Ch1",
    "--method",
    "adaptive",
    "--bootstraps",
    "15",
    "--no-report",
]
N_FILES = 10


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    files = [str(folder / f"s{i}-epo.fif") for i in range(N_FILES)]
    for file in files:
        make_epochs(rng, 20).save(file)
    assert main(["average", *files, *OPTIONS, "-o", str(folder / "serial")]) == 0
    return files, folder / "serial"


@pytest.fixture
def start():
    """Start Python processes, and leave none of them or their children behind."""

    def stop(process):
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.wait(30)

    with ExitStack() as stack:

        def started(*arguments):
            process = psutil.Popen([sys.executable, "-m", *map(str, arguments)])
            stack.callback(stop, process)
            return process

        yield started


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_same(folder, serial):
    assert sorted(p.name for p in folder.iterdir()) == sorted(p.name for p in serial.iterdir())
    assert (folder / "measures.csv").read_bytes() == (serial / "measures.csv").read_bytes()
    for path in serial.glob("*.fif"):
        ours, theirs = ([e.data for e in mne.read_evokeds(f / path.name)] for f in (folder, serial))
        np.testing.assert_array_equal(ours, theirs)


def pool_workers(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


def start_study(start, study, folder):
    """Two processes are at work on it, and one person is done."""
    data = {"files": str(study[1].parent / "{subject}-epo.fif")}
    measures = {"P3": {"window": [0.3, 0.5], "channels": "Ch1"}}
    plan = write_study(folder, data=data, measures=measures, estimate={"bootstraps": 20_000})
    process = start("erpfast", "run", plan, "-o", folder / "out", "--no-report", "--jobs", 2)
    wait_for(lambda: list(folder.glob("out/.erpfast/cache/*.subjectresult")))
    return plan, process


def test_jobs_survive_a_killed_process(study, start, tmp_path):
    plan, process = start_study(start, study, tmp_path)
    pool_workers(process)[0].kill()
    assert process.wait(200) == 0
    assert command("run", plan, "-o", tmp_path / "serial", "--no-report") == 0
    assert results_in(tmp_path / "out") == results_in(tmp_path / "serial")


def test_a_kill_leaves_no_workers_and_the_next_run_resumes(study, start, tmp_path):
    plan, process = start_study(start, study, tmp_path)
    workers = pool_workers(process)
    process.kill()

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(gone, workers)))
    assert len(workers) == 2
    done = {p: p.stat().st_mtime_ns for p in tmp_path.glob("out/.erpfast/cache/*.subjectresult")}
    assert command("run", plan, "-o", tmp_path / "out", "--no-report") == 0
    assert done == {path: path.stat().st_mtime_ns for path in done}
    assert len(list(tmp_path.glob("out/s*-ave.fif"))) == N_FILES


@pytest.fixture
def cluster(start, tmp_path):
    """The address, the scheduler's process, and two workers' processes."""
    pytest.importorskip("distributed")
    contact, local = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    ports = ["--port", 0, "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("dask", "scheduler", *local, *ports, "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    options = [*local, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
    return address, scheduler, [start("dask", "worker", address, *options) for _ in range(2)]


def test_a_lost_scheduler_is_blamed_and_not_the_files(
    study, cluster, tmp_path, capsys, monkeypatch
):
    address, scheduler, _ = cluster

    def kill_after_the_first(*arguments, **options):
        for outcome in engines.run_tasks(*arguments, **options):
            yield outcome
            if scheduler.poll() is None:
                scheduler.kill()

    monkeypatch.setattr(engines, "_CONNECT_SECONDS", 5)
    monkeypatch.setattr("erpfast._study.analysis.run_tasks", kill_after_the_first)
    assert main(["average", *study[0], *OPTIONS, "--scheduler", address, "-o", str(tmp_path)]) == 1
    printed = capsys.readouterr().err
    assert f"--scheduler {address}: the connection was lost" in printed
    assert "-epo.fif" not in printed


def test_dask_gives_the_serial_results_and_survives_a_killed_worker(
    study, cluster, start, tmp_path
):
    import distributed

    address, _, workers = cluster
    arguments = ["average", *study[0], *OPTIONS, "--scheduler", address, "-o"]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, 120)
        assert main([*arguments, str(tmp_path / "whole")]) == 0
        assert all(
            client.run(lambda: "erpfast._study.subject" in __import__("sys").modules).values()
        )
        process = start("erpfast", *arguments, tmp_path / "killed")
        wait_for(lambda: all(client.processing().values()))
        workers[0].kill()
        assert process.wait(200) == 0
    assert_same(tmp_path / "whole", study[1])
    assert_same(tmp_path / "killed", study[1])


def test_a_study_is_the_same_in_one_thread_in_two_in_processes_and_on_dask(cluster, tmp_path):
    from threadpoolctl import threadpool_limits

    save_people(tmp_path, people(5) | {"06": person(6).crop(0.3)})
    study = write_study(tmp_path, FILES, QUESTION)

    def results(name, *options):
        assert command("run", study, "-o", tmp_path / name, "--no-report", *options) == 1
        return results_in(tmp_path / name)

    with threadpool_limits(1):
        serial = results("serial")
    assert read_table(tmp_path / "serial" / "statistics.csv").n_subjects.tolist() == [5] * 3
    assert results("threads") == serial
    assert results("processes", "--jobs", 2) == serial
    assert results("dask", "--scheduler", cluster[0]) == serial

    late = {"measures": {"late": {"window": [0.25, 0.5], "channels": "Oz"}}}
    write_study(tmp_path, FILES, late, QUESTION)
    assert results("dask", "--scheduler", cluster[0]) == results("afresh") != serial


@pytest.mark.parametrize("are_light", [True, False])
def test_two_threads_share_the_cores_and_give_them_back(monkeypatch, are_light):
    from threadpoolctl import threadpool_info, threadpool_limits

    def whereabouts(task):
        return task, threading.current_thread() is threading.main_thread(), runtime.max_threads()

    monkeypatch.setattr(engines, "attempt", whereabouts)
    pytest.importorskip("scipy.linalg")
    with threadpool_limits(4, "openmp"):
        if (n_cores := runtime.max_threads()) == 1:
            pytest.skip("needs OpenMP")
        before = threadpool_info(), mne.utils.logger.level
        tasks = [lambda index=index: index for index in range(9)]
        outcomes = list(engines.run_tasks(tasks, 1, None, are_light=are_light))
        assert (threadpool_info(), mne.utils.logger.level) == before
    assert outcomes == [(i, not are_light, n_cores // (1 + are_light)) for i in range(9)]


def test_workers_on_one_machine_share_its_cores(monkeypatch):
    from threadpoolctl import threadpool_info

    monkeypatch.setattr(
        engines, "attempt", lambda *_: {i["num_threads"] for i in threadpool_info()}
    )
    assert engines._work_elsewhere(None, psutil.cpu_count() + 1) == {1}


def test_a_scheduler_that_does_not_answer(study, tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    import socket

    monkeypatch.setattr(engines, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["average", study[0][0], "-o", str(tmp_path), "--scheduler", address]) == 1
    assert "dask scheduler" in capsys.readouterr().err
