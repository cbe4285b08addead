"""Running the command in processes of its own, which meet on the loopback interface."""

import os
import socket
import subprocess
import sys


def launch(*arguments, env=None, program=("-m", "sdelearn"), **options):
    return subprocess.Popen(
        [sys.executable, *program, *map(str, arguments)],
        env=os.environ
        | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}
        | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def finish(process, code=0):
    try:
        output = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])
