"""Options, marks and fixtures for the whole suite."""

import os
import signal

import pytest
import threadpoolctl

from running import Command
from selection import MARKS, default_cases


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the largest sizes and every case")
    parser.addoption("--ranks", type=int, default=1, help="how many ranks run this pytest")


def pytest_configure(config):
    for mark in MARKS:
        config.addinivalue_line("markers", mark)
    # Each worker gets its own cores, so that its waiting ranks don't spin on another's.
    worker = getattr(config, "workerinput", None)
    if worker and hasattr(os, "sched_setaffinity"):
        cores, number = sorted(os.sched_getaffinity(0)), int(worker["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[number :: worker["workercount"]] or cores)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("all"):
        chosen = default_cases(items, config.getoption("ranks"))
        config.hook.pytest_deselected(items=list(set(items) - set(chosen)))
        items[:] = chosen
    # The longest tests go first, so that the workers end together.
    items.sort(key=lambda item: item.path.name != "test_several_ranks.py")


@pytest.fixture(scope="session", autouse=True)
def one_thread_for_references():
    """On matrices this small, more threads only spin."""
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture
def cli(tmp_path):
    return Command(tmp_path)


@pytest.fixture
def stopped_run(tmp_path, monkeypatch):
    """Solves until a signal comes as the window `at_level` begins, and returns the checkpoint."""
    from blochtorrey import NotConvergedError, solve
    from blochtorrey.runtime.petsc import MPI
    from blochtorrey.solver.windows import WindowSolver

    world, true_solve = MPI.COMM_WORLD, WindowSolver.solve
    path = world.bcast(tmp_path / "run.ckpt")

    def run(problem, nx, nt, options, at_level, in_start=False, alone=False):
        comm = MPI.COMM_SELF if alone else world

        def signalled(self, levels, history):
            is_there = at_level in levels and (history.levels.start == 1) == in_start
            if is_there and comm.rank == comm.size - 1:
                signal.raise_signal(signal.SIGUSR1)
            return true_solve(self, levels, history)

        with monkeypatch.context() as patch:
            patch.setattr(WindowSolver, "solve", signalled)
            if not alone or world.rank == 0:
                with pytest.raises(NotConvergedError, match="SIGUSR1; -restart") as stop:
                    solve(problem, nx, nt, {**options, "checkpoint": path}, comm)
                assert stop.value.reason == "INTERRUPTED"
        world.Barrier()
        return path

    return run
