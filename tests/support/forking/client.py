"""Stands in for `python`, under mpiexec too: server.py does the work, and this ends as it does."""

import marshal
import os
import socket
import sys

address, *arguments = sys.argv[1:]
if "PMI_FD" in os.environ:  # MPICH reaches its ranks through a file that only this process has
    os.execv(sys.executable, [sys.executable, *arguments])

with socket.socket(socket.AF_UNIX) as server:
    server.connect(address)
    socket.send_fds(server, [b"."], [0, 1, 2])
    server.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
    status = int(server.recv(16))
if status < 0:
    os.kill(os.getpid(), -status)
os._exit(status)
