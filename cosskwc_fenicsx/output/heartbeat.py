"""A program that touches a file until its standard input closes: FILE SECONDS.

The lease's own thread would not do, as PETSc holds Python's lock through a whole factorisation.
"""

import os
import select
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    # Schedulers signal every process of a job, and the run goes on until it has saved.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    while not select.select([sys.stdin], [], [], float(sys.argv[2]))[0]:
        with suppress(OSError):  # a file server may be away for a moment
            os.utime(sys.argv[1])
