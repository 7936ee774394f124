"""What a library may do to the process that reads a file. Another process must be able to import these."""

import os
import signal
import time


def crash(folder):
    os.kill(os.getpid(), signal.SIGSEGV)


def hang(folder):
    time.sleep(60)
