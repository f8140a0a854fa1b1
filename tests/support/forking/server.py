"""Imports the libraries once, and then forks a process for each call of client.py.

Each process starts its own PETSc and MPI, and ends as any Python process does.
"""

import atexit
import contextlib
import ctypes
import gc
import importlib
import marshal
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import threading
import types

LIBRARIES = """
    h5py matplotlib.backends.backend_agg matplotlib.figure mpmath pytest scipy.fft scipy.linalg
    scipy.sparse.linalg scipy.special threadpoolctl tqdm yaml
"""
# These are run with -m, which warns of a module that is imported already.
PROGRAMS = ["blochtorrey.__main__", "blochtorrey.studies.worker"]


def load_libraries():
    import petsc4py.lib

    before, loaded = set(sys.modules), {}
    atexit.register(spare, loaded)  # first, so that it runs after the libraries' own handlers
    for name in LIBRARIES.split():
        importlib.import_module(name)
    load_modules_without_petsc()
    loaded |= {name: module for name, module in sys.modules.items() if name not in before}
    # Linking PETSc's many libraries is slow. This neither imports nor starts it.
    folder = os.path.join(*petsc4py.lib.getPathArchPETSc())
    for name in os.listdir(folder):
        if name.startswith("PETSc.") and name.endswith(".so"):
            ctypes.CDLL(os.path.join(folder, name))
    gc.freeze()  # or each process would copy every page as it collects


def load_modules_without_petsc():
    """Imports each module of the package that starts neither PETSc nor MPI."""
    import blochtorrey

    barred = dict.fromkeys(["blochtorrey.runtime.petsc", "mpi4py", *PROGRAMS])
    sys.modules.update(barred)  # importing a name that maps to None raises ImportError
    for module in pkgutil.walk_packages(blochtorrey.__path__, "blochtorrey."):
        with contextlib.suppress(ImportError):
            importlib.import_module(module.name)
    for name in barred:
        del sys.modules[name]
    assert "petsc4py.PETSc" not in sys.modules


def spare(modules):
    """Hides modules from the interpreter, which as it ends would take long to dismantle them."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(modules))
    for name in modules:
        sys.modules.pop(name, None)


def await_client(listener):
    """Returns a connection, in a new process. The server ends when its input is closed."""
    signal.signal(signal.SIGCHLD, lambda *_: collect_children(os.WNOHANG))
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            listener.close()
            return connection
        connection.close()
    collect_children(0)
    sys.exit()


def collect_children(flags):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, flags)[0]:
            pass


def watch(process, connection):
    """Tells the client how the process ends, and kills the process if the client ends first."""

    def kill_when_left():
        connection.recv(1)
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)

    threading.Thread(target=kill_when_left, daemon=True).start()
    try:
        status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
        connection.sendall(str(status).encode())
    finally:
        os._exit(0)


def take_place_of_client(connection):
    """Returns the client's arguments, in a process with its streams, folder and environment."""
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    with connection.makefile("rb") as request:
        arguments, folder, environment = marshal.load(request)
    if process := os.fork():
        watch(process, connection)
    connection.close()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return arguments


def run_as_python(first, *rest):
    if first == "-c":
        sys.argv, sys.path[0] = ["-c", *rest[1:]], ""
        sys.modules["__main__"] = main = types.ModuleType("__main__")
        exec(rest[0], vars(main))
    elif first == "-m":
        sys.argv, sys.path[0] = list(rest), os.getcwd()
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    else:
        sys.argv, sys.path[0] = [first, *rest], os.path.dirname(os.path.abspath(first))
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    load_libraries()
    sys.executable = sys.argv[2]  # so that the product's own workers are forked too
    run_as_python(*take_place_of_client(await_client(socket.socket(fileno=int(sys.argv[1])))))
