"""Running the product as a user does: in a process of its own, under mpiexec or not."""

import json
import os
import subprocess
import sys
from pathlib import Path

import forking

ROOT = Path(__file__).parents[2]

# Open MPI refuses root and more ranks than cores, and spins while it waits, unless told otherwise.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # on one machine, its search for a network is time lost
    "OMPI_MCA_btl": "^tcp",  # or Open MPI 5 may complain of the network on stderr
    "OMPI_MCA_odls_base_sigkill_timeout": "0",  # or it sleeps for 2 s after a rank fails
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    **os.environ,
}


def python(*arguments, ranks=1, cwd=None, env=None, timeout=300, fresh=False):
    """A `fresh` interpreter is for tests of how a process starts or ends. Others are forked."""
    interpreter = sys.executable if fresh else forking.commands() / "python"
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, interpreter, *map(str, arguments)],
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def succeeded(ended):
    assert ended.returncode == 0, ended.stdout[-4000:] + ended.stderr[-4000:]
    return ended


class Command:
    """`blochtorrey`, run in one folder. The first argument is split at spaces; the rest are not."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, line, *more, **how):
        return python("-m", "blochtorrey", *line.split(), *more, cwd=self.folder, **how)

    def report(self, line, *more, **how):
        succeeded(self(line, *more, "-report", "report.json", **how))
        return self.last_report()

    def last_report(self):
        return json.loads((self.folder / "report.json").read_text())

    def refusal(self, line, *more, **how):
        """The one message of a run that ends with status 2."""
        ended = self(line, *more, timeout=60, **how)
        assert ended.returncode == 2, ended.stdout + ended.stderr
        assert "Traceback" not in ended.stderr
        assert not ended.stdout
        (message,) = [text for text in ended.stderr.splitlines() if "blochtorrey:" in text]
        return message
