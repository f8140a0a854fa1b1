"""A temporary folder for files that only rank 0 touches."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from blochtorrey.runtime import files
from blochtorrey.runtime.petsc import Comm, on_root


@contextmanager
def scratch_folder(comm: Comm) -> Iterator[Path]:
    with ExitStack() as cleanup:

        def make() -> str:
            with files.write_errors(Path("$TMPDIR")):
                folder = tempfile.TemporaryDirectory(
                    prefix="blochtorrey-", ignore_cleanup_errors=True
                )
            return cleanup.enter_context(folder)

        yield Path(on_root(comm, make))
