"""`@kernel`: Numba's `njit`, with a cache that follows every source and that processes fill in turn."""

import functools
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba.extending import overload

from predictors.kernels import FAST_PATH
from predictors.kernels.sources import reachable_digest

Function = TypeVar("Function", bound=Callable[..., Any])

MARK = "__of_"
"""In the names of the cache's files, it stands before the digest of the sources."""


def kernel(*, fastmath: bool = False, inline: bool = False) -> Callable[[Function], Function]:
    """A decorator that compiles a function when it is first called, from Python or from another kernel.

    Args:
        fastmath: The compiler may reorder arithmetic, and assume that no value is NaN or infinite.
        inline: Its code is copied into the kernels that call it.
    """
    options = {"fastmath": fastmath, "error_model": "numpy", "forceinline": inline, "no_cfunc_wrapper": True}

    def decorate(function: Function) -> Function:
        digest = reachable_digest(Path(function.__code__.co_filename))
        dispatcher: Any = None

        @functools.wraps(function)
        def call(*arguments: object) -> object:
            nonlocal dispatcher
            if dispatcher is not None:
                return dispatcher(*arguments)

            dispatcher = numba.njit(cache=True, **options)(_named_after(function, digest))
            with _in_turn(dispatcher, function, digest):
                return dispatcher(*arguments)

        overload(call, jit_options=options, strict=False)(lambda *arguments: function)
        return cast(Function, call)

    return decorate


def is_compiled(compiled: Any) -> bool:
    """Whether the cache holds the kernel `compiled`, as today's sources have it. This compiles nothing."""
    function = compiled.__wrapped__
    file = Path(function.__code__.co_filename)
    named = _named_after(function, reachable_digest(file))
    dispatcher = numba.njit(cache=True)(named)
    if not hasattr(dispatcher, "stats"):  # With NUMBA_DISABLE_JIT nothing is ever compiled.
        return True
    return any(Path(dispatcher.stats.cache_path).glob(f"{file.stem}.{named.__qualname__}-*.nbi"))


def _named_after(function: Any, digest: str) -> Callable[..., Any]:
    """A copy of `function`. Numba names the cache's files after it, so other sources get other files.

    So does the plain path, in which some kernels call others than usual.
    """
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__qualname__}{MARK}{digest}{'' if FAST_PATH else '_plain'}"
    return copy


@contextmanager
def _in_turn(dispatcher: Any, function: Any, digest: str) -> Iterator[None]:
    """Of several processes one compiles, and the others wait and find the result in the cache."""
    if not hasattr(dispatcher, "stats"):  # With NUMBA_DISABLE_JIT it is the plain function.
        yield
        return
    folder = Path(dispatcher.stats.cache_path)
    name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
    with ExitStack() as stack:
        # Without the lock, as on some network drives, work is only done twice.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(folder / f"{name}.lock"))
        yield
        # Code that was compiled from earlier sources is of no more use.
        for file in folder.glob(f"{name}{MARK}*.nb[ic]") if dispatcher.stats.cache_misses else ():
            if digest not in file.name:
                with suppress(OSError):
                    file.unlink()
