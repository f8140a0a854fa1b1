"""A `python` that starts in a fraction of the time, as a fork of one that has its libraries."""

import atexit
import functools
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent


@functools.cache
def commands():
    """A folder with `python`, and with stand-ins for run/blochtorrey and run/env that use it."""
    folder = Path(tempfile.mkdtemp(prefix="forking-"))
    address = str(folder / "socket")
    client = shlex.join([sys.executable, "-IS", str(HERE / "client.py"), address])
    scripts = {
        "python": f'exec {client} "$@"',
        "blochtorrey": f'exec {client} -m blochtorrey "$@"',
        "env": f'PATH={shlex.quote(str(folder))}:$PATH exec "$@"',
    }
    for name, line in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{line}\n")
        (folder / name).chmod(0o755)

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, HERE / "server.py", str(listener.fileno()), folder / "python"],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # threads don't survive a fork
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
    atexit.register(shutil.rmtree, folder)
    atexit.register(server.communicate)
    return folder
