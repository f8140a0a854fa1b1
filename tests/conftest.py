import signal

import pytest

from running import Command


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
