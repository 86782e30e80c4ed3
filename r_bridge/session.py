"""The embedded R session. Every call to R goes through `call`.

R source is always a constant of ours. Whatever comes from a user travels as an argument, so a name
that looks like R code stays a name.
"""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from mixshrink.errors import warn
from r_bridge import install
from r_bridge.errors import RError, RUnavailableError, RWarning

# R has one thread.
_LOCK = threading.RLock()

# Arguments are bound to their names first. R functions that record their call then hold a few
# symbols, and not a copy of the data.
_GUARD = """function(f, arguments) {
    warnings <- messages <- character()
    error <- NULL
    symbols <- sapply(names(arguments), as.name, simplify = FALSE)
    value <- tryCatch(
        withCallingHandlers(
            do.call(f, symbols, envir = list2env(arguments, parent = globalenv())),
            warning = function(w) {
                warnings <<- c(warnings, conditionMessage(w))
                tryInvokeRestart("muffleWarning")
            },
            message = function(m) {
                messages <<- c(messages, conditionMessage(m))
                tryInvokeRestart("muffleMessage")
            }
        ),
        error = function(e) {
            error <<- conditionMessage(e)
            NULL
        },
        interrupt = function(i) {
            error <<- "it was interrupted"
            NULL
        }
    )
    list(value, unique(warnings), messages, error)
}"""


def why_unavailable(package: str = "base") -> str | None:
    """Why an R package cannot be used, with the fix, or None. "base" is R and rpy2 themselves."""
    with _LOCK:
        if problem := _start():
            return problem
    if call("function(name) requireNamespace(name, quietly = TRUE)", name=package)[0]:
        return None
    return (
        f"This needs the R package {package}, which is not installed or does not load. "
        f"Run: {install.package_command(package)}"
    )


def require(*packages: str) -> None:
    """Raise `RUnavailableError` unless R and these packages can be used."""
    for package in packages or ("base",):
        if problem := why_unavailable(package):
            raise RUnavailableError(problem)


def version(package: str = "base") -> str:
    """The version of an R package as its authors write it. That of "base" is R's."""
    require(package)
    return str(call("function(name) utils::packageDescription(name)$Version", name=package)[0])


def versions(*packages: str) -> dict[str, str]:
    """The versions of R and of these packages."""
    return {"R": version()} | {name: version(name) for name in packages if name != "base"}


def call(source: str, /, **arguments: Any) -> Any:
    """Apply an R function to Python data, and give back plain Python.

    Parameters
    ----------
    source
        An R function literal. It must be a constant: never build it from data.
    **arguments
        Scalars, arrays, lists, dicts, DataFrames, None (NULL), or R objects from earlier calls.

    Returns
    -------
    A dict for a named list, a list for another, a DataFrame for a data frame, a Categorical for a
    factor, None for NULL, and an array for a vector or matrix, even of length 1. A vector's names
    are dropped. R's warnings are issued as `RWarning`, its errors are raised as `RError`, and its
    messages go to the logger "r_bridge".
    """
    with _LOCK:
        return _values().from_r(call_raw(source, **arguments))


def call_raw(source: str, /, **arguments: Any) -> Any:
    """As `call`, but the result stays an R object, with its class and attributes."""
    with _LOCK:
        values = _values()
        guard, function, given = _function(_GUARD), _function(source), values.to_r(arguments)
        with _interruptible():
            result = guard(function, given)
        cautions, messages, error = (values.from_r(result[i]) for i in (1, 2, 3))
        for message in messages:
            logging.getLogger("r_bridge").info(message.rstrip())
        for caution in cautions:
            warn(f"R: {caution.strip()}", RWarning)
        if error is not None:
            raise RError(f"R stopped: {error[0].strip()}")
        return result[0]


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C stop R, and then raise what the user's handler raised.

    While R works, Python runs only in rpy2's callbacks, which print an exception and carry on.
    """
    raised: list[BaseException] = []
    handlers = _python_handlers()

    def relay(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            _ask_r_to_stop(True)

    for number in handlers:
        signal.signal(number, relay)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            _ask_r_to_stop(False)
            raise raised[0]


def _python_handlers() -> dict[int, Any]:
    """Those of the signals that end a program. Only the main thread gets signals."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    found = {int(number): signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    return {number: handler for number, handler in found.items() if callable(handler)}


def _ask_r_to_stop(pending: bool) -> None:
    from rpy2.rinterface_lib.openrlib import rlib

    setattr(rlib, "UserBreak" if os.name == "nt" else "R_interrupts_pending", int(pending))


@cache
def _start() -> str | None:
    """Start R, once. If it will not start, say why."""
    if install.r_version() is None:
        return install.diagnose(FileNotFoundError())
    library_path, on_interrupt = os.environ.get("LD_LIBRARY_PATH"), signal.getsignal(signal.SIGINT)
    try:
        with warnings.catch_warnings():
            # rpy2 warns of each environment variable that R sets.
            warnings.simplefilter("ignore")
            import rpy2.rinterface as ri

            ri.initr()
    except Exception as error:  # A mismatched rpy2 fails in cffi, in the loader or in itself.
        return install.diagnose(error)
    finally:
        # rpy2 puts R's library folders first. Child processes, such as Dask's workers, would then
        # load the system's libpython in place of their own.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
        # It also puts Python's default handler of Ctrl-C in place of the user's.
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
    return None


def _values() -> Any:
    if problem := _start():
        raise RUnavailableError(problem)
    from r_bridge import values

    return values


@cache
def _function(source: str) -> Any:
    import rpy2.rinterface as ri

    try:
        return ri.baseenv["eval"](ri.parse(source), ri.globalenv)
    except Exception as error:
        raise RError(f"R cannot read this function: {error}") from None
