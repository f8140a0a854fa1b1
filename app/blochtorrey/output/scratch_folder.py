"""A temporary folder for files that only rank 0 touches."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from blochtorrey.runtime.petsc import on_root


@contextmanager
def scratch_folder(comm: Any) -> Iterator[Path]:
    with ExitStack() as cleanup:

        def make() -> str:
            return cleanup.enter_context(tempfile.TemporaryDirectory(prefix="blochtorrey-"))

        yield Path(on_root(comm, make))
