"""Compilers, make and QEMU, for the tests and benchmarks of code under test."""

import ctypes
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np

from rig.firmware import write_project
from tests.support import free_port, require

CROSS = ("arm-none-eabi-gcc", "qemu-system-arm")
RAM = 0x20000000


def need(*tools):
    for tool in tools:
        require(shutil.which(tool), f"needs {tool}")


def compile_library(path, source, *flags):
    need("cc")
    command = ["cc", "-shared", "-fPIC", "-w", *flags, "-x", "c", "-", "-o", path]
    subprocess.run(command, input=source, text=True, check=True)
    return path


def built_project(model, folder, *targets):
    """Any warning fails it."""
    need("make", "cc", *(CROSS if "firmware" in targets else ()))
    write_project(model, folder)
    done = subprocess.run(["make", "-s", "-C", folder, *targets], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder


def run_library(path, soc0, capacity_ah, samples):
    """The SOC after each sample, with none of the rig between."""
    library, real = ctypes.CDLL(str(path)), ctypes.c_double
    library.cellrig_step.argtypes, library.cellrig_step.restype = [real] * 4, real
    assert library.cellrig_init(real(soc0), real(capacity_ah)) == 0
    return np.array([library.cellrig_step(*sample) for sample in np.asarray(samples).tolist()])


def sizes(elf):
    """Bytes of flash, of static RAM and of the stack that is reserved."""
    text, data, bss = map(int, _size(elf).splitlines()[1].split()[:3])
    stack = int(_size("-A", elf).partition(".stack")[2].split()[0])
    return text + data, data + bss - stack, stack


def _size(*words):
    return subprocess.check_output(["arm-none-eabi-size", *words], text=True)


class Board:
    """QEMU running a firmware, with its monitor on a pipe."""

    def __init__(self, elf):
        self.elf, self.port = elf, free_port()
        self.name = f"serial:socket://127.0.0.1:{self.port}"
        options = "-M mps2-an386 -display none -monitor stdio -nic none -icount shift=4"
        serial = f"tcp:127.0.0.1:{self.port},server=on,wait=off,nodelay=on"
        command = ["qemu-system-arm", *options.split(), "-kernel", elf, "-serial", serial]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        self.command("")

    def command(self, line):
        self.process.stdin.write(f"{line}\ninfo status\n")
        self.process.stdin.flush()
        assert any("VM status" in reply for reply in self.process.stdout)

    def stack_used(self):
        """RAM starts as zeros, with the stack at its bottom."""
        dump = self.elf.with_suffix(".ram")
        self.command(f'pmemsave {RAM:#x} {sizes(self.elf)[2]} "{dump}"')
        return len(dump.read_bytes().lstrip(b"\0"))


@contextmanager
def emulated(elf):
    board = Board(elf)
    with board.process:
        try:
            yield board
        finally:
            board.process.kill()
