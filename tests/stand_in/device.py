"""Build and talk to the process that plays the device."""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
ALLOCATE, RELEASE, WRITE, READ, LAUNCH = range(5)


class DeviceFault(AssertionError):
    """The device process died; the message holds the sanitizer's report."""


def build(code, sanitizer):
    entries = re.findall(r'^(?:(BLOCK_)?KERNEL\(|extern "C" __global__ void )(\w+)', code, re.MULTILINE)
    table = ", ".join(f'server::kernel<{name}>("{name}", {int(bool(block))}, {name})' for block, name in entries)
    prelude, block, server = ((HERE / name).read_text() for name in ("prelude.h", "block.h", "server.h"))
    source = f"{prelude}\n{code}\n{block}\n{server}\nint main() {{ return server::serve({{{table}}}); }}\n"
    flags = [
        "-std=c++17",
        "-O1",
        "-w",
        "-pthread",
        "-ffp-contract=off",
        *([f"-fsanitize={sanitizer}", f"-DSANITIZE_{sanitizer}"] if sanitizer else []),
    ]
    folder = Path(tempfile.gettempdir()) / f"gpubpm-stand-in-{os.getuid()}"
    folder.mkdir(exist_ok=True, mode=0o700)
    program = folder / hashlib.sha256((source + str(flags)).encode()).hexdigest()[:20]
    with program.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            subprocess.run(["c++", *flags, "-x", "c++", "-", "-o", f"{program}.new"], input=source.encode(), check=True)
            program.with_suffix(".new").rename(program)
    return program


class Device:
    def __init__(self, code, sanitizer):
        command = [str(build(code, sanitizer))]
        # Older sanitizers cannot cope with the address randomisation of newer kernels.
        if (
            sanitizer
            and shutil.which("setarch")
            and subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0
        ):
            command = ["setarch", "-R", *command]
        environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process, self.released = subprocess.Popen(command, env=environment, **pipes), []
        listed = [entry.split() for entry in self.process.stdout.readline().decode().split(";")[:-1]]
        self.kernels = {name: (number, types) for number, (name, *types) in enumerate(listed)}

    def request(self, kind, first, second, payload=b"", reply=0):
        """Releases wait in a list, since the garbage collector may ask for one in the middle of a request."""
        try:
            while self.released:
                self.process.stdin.write(struct.pack("3Q", RELEASE, self.released.pop(), 0))
            self.process.stdin.write(struct.pack("3Q", kind, first, second) + payload)
            if not reply:
                return b""
            self.process.stdin.flush()
            if len(answer := self.process.stdout.read(reply)) == reply:
                return answer
        except BrokenPipeError:
            pass
        raise DeviceFault(self.process.stderr.read().decode()[:4000])

    def close(self):
        self.process.kill()
        with contextlib.suppress(BrokenPipeError):
            self.process.communicate()
