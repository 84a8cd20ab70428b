"""The two ways a run ends badly, and how their messages name an option."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_are_flags = ContextVar("are_flags", default=False)


class InputError(Exception):
    """The error for a case, data file or option that cannot be used: exit status 2.

    Example:
        >>> from cosskwc_fenicsx import InputError, load_case
        >>> try:
        ...     load_case("absent.toml")
        ... except InputError as error:
        ...     print(error)
        absent.toml: no such file
    """


class RunError(Exception):
    """The error for a run that began and could not finish: exit status 1.

    Example:
        >>> from cosskwc_fenicsx import RunError, run
        >>> try:
        ...     run("case.toml", "failed", petsc_options=["-ts_max_steps", "1"], quiet=True)
        ... except RunError as error:
        ...     print("stopped:", error)
        stopped: ...
    """


@contextmanager
def naming_flags() -> Iterator[None]:
    token = _are_flags.set(True)
    try:
        yield
    finally:
        _are_flags.reset(token)


def option_name(name: str) -> str:
    return f"--{name.replace('_', '-')}" if _are_flags.get() else name


def option(name: str, value: str | None = None) -> str:
    """A switch, or an option with this value: a flag under the command, else a keyword."""
    if not _are_flags.get():
        return f"{name}=True" if value is None else f'{name}="{value}"'
    flag = option_name(name)
    return flag if value is None else f'{flag} "{value}"' if " " in value else f"{flag} {value}"
