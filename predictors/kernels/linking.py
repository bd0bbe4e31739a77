"""Makes Numba compile a first run in a fraction of the time. It builds on private names of known versions.

Numba gives every function a Python wrapper, optimises it and turns it into machine code, and then does the
last two again inside each of its callers. Here that happens once, for the function that Python calls.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import codegen, compiler, targetconfig, types
from numba.core.typing import templates

WRAPPER = "_ZN7cpython"
OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


def options(allocates: bool) -> dict[str, Any]:
    """For `njit`, for a kernel that `allocates` or not. It raises if Numba lacks a name that they rest on."""
    for name in OVERRIDDEN:
        getattr(codegen.JITCodeLibrary, name)
    return {"pipeline_class": _Compiler, "_nrt": allocates}


def overload(call: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels that use `call` run `function`, compiled with these `options`, as Numba's `overload` does.

    That compiles it anew for a caller with other options, though it inherits only their reference counting.
    """
    options = options | {"no_cpython_wrapper": True, "nopython": True}
    usual = templates.make_overload_template(
        call, lambda *_: function, options, False, "never", target="generic"
    )
    build = usual._build_impl

    def get(template: Any, arguments: Any, keywords: Any) -> Any:
        flags = targetconfig.ConfigStack.top_or_none()
        key = (template.context, tuple(arguments), tuple(keywords.items()), flags and flags.nrt)
        return template._impl_cache.get(key) or build(template, key, arguments, keywords)

    usual._get_impl = get
    templates.infer(usual)
    templates.infer_global(call, types.Function(usual))


class _Library(codegen.JITCodeLibrary):
    """Code without a wrapper can only be linked into other code, which optimises it as part of itself."""

    def _is_called_from_outside(self) -> bool:
        return any(each.name.startswith(WRAPPER) for each in self._final_module.functions)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self._is_called_from_outside():
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_called_from_outside():
            super()._finalize_final_module()
        self._finalized = True


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with _linking_late(self.state.targetctx.codegen()):
            return super().compile_extra(function)


@contextmanager
def _linking_late(generator: Any) -> Iterator[None]:
    """Numba's lock is held, so nobody else's code is compiled meanwhile. The collector would find nothing."""
    collecting = gc.isenabled()
    gc.disable()
    generator._library_class, generator.set_env = _Library, functools.partial(_set_env, generator)
    try:
        yield
    finally:
        for name in ("_library_class", "set_env"):
            vars(generator).pop(name, None)
        if collecting:
            gc.enable()


def _set_env(generator: Any, name: str, environment: object) -> None:
    """Code that was only linked has no place for its Python objects yet, and ours has none to put there."""
    if generator._engine.get_global_value_address(name):
        type(generator).set_env(generator, name, environment)
