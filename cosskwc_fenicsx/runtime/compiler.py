"""The system's C compiler: finding it, calling it, and telling its products apart."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from cosskwc_fenicsx.runtime.errors import RunError


def _processor_features() -> str:
    """The model and instruction sets of the first processor; empty where they cannot be read."""
    keys = {"vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features"}
    try:
        with open("/proc/cpuinfo") as file:
            lines = list(iter(lambda: file.readline().strip(), ""))
    except OSError:
        return ""
    return "\n".join(line for line in lines if line.partition(":")[0].strip() in keys)


_USERS_FLAGS = shlex.split(os.environ.get("CFLAGS", ""))
# A user may name the kind of processor. This one is used only if the cache can tell it from others.
_NAMED = os.environ.get("COSSKWC_MARCH", "").strip().removeprefix("native")
_PROCESSOR = "" if _NAMED else _processor_features()
_TUNING = [f"-march={_NAMED or 'native'}"] if _NAMED or _PROCESSOR else []

COMPILER_FLAGS = ("-O2", "-g0", "-fno-math-errno", *_TUNING)


def target_key() -> str:
    """A name that changes with the processor, the C library and the flags.

    It leaves the compiler out, so that a node without one finds what another has compiled.
    """
    identity = _PROCESSOR, platform.libc_ver(), COMPILER_FLAGS, _USERS_FLAGS
    return f"{platform.machine()}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}"


def compile_library(source: Path, flags: Sequence[str], target: Path) -> None:
    """Compile one C file to a shared library."""
    options = ["-std=c17", "-shared", "-fPIC", *COMPILER_FLAGS, *flags]
    command = [*find_compiler(), *options, str(source), "-o", str(target), "-lm"]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode:
        reason = result.stderr.strip()[-1000:] or f"exit status {result.returncode}"
        raise RunError(f"The C compiler {command[0]} failed on {source.name}: {reason}")


def find_compiler() -> list[str]:
    """The command that CFFI runs for the forms too: $CC, or the one that built Python."""
    name, *options = shlex.split(os.environ.get("CC", "").strip() or sysconfig.get_config_var("CC"))
    program = shutil.which(name)
    if program is None:
        raise RunError(
            f'The solver compiles its equations and needs a C compiler, but "{name}" was not '
            "found. Install one (gcc on Debian), name yours in the variable CC, or fill the "
            "cache on a node that has one"
        )
    return [program, *options]
