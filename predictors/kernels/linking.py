"""Makes Numba compile a first run in a fraction of the time. It builds on private names of known versions.

Numba gives every function a Python wrapper, optimises it and turns it into machine code, and then does the
last two again inside each of its callers. Here that happens once, for the function that Python calls.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import codegen, compiler, targetconfig, typed_passes, types, untyped_passes
from numba.core.typing import templates

WRAPPER = "_ZN7cpython"
OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
NEEDLESS_PASSES = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
"""They are for closures, comprehensions and array expressions, which kernels have only if they allocate."""


def options(allocates: bool) -> dict[str, Any]:
    """For `njit`, for a kernel that `allocates` or not. It raises if Numba lacks a name that they rest on."""
    for name in OVERRIDDEN:
        getattr(codegen.JITCodeLibrary, name)
    return {"pipeline_class": _Compiler, "_nrt": allocates}


def load_directly(dispatcher: Any) -> None:
    """Let a `dispatcher` read its cache without first importing all of Numba's compiler, as it would."""
    cache = dispatcher._cache
    load, guard = cache._load_overload, cache._guard_against_spurious_io_errors

    def load_overload(signature: Any, context: Any) -> Any:
        with guard():
            return load(signature, context)

    cache.load_overload = load_overload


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
        if not self._is_called_from_outside():
            return
        # Numba's first round of optimising only serves to prune the counting of references.
        counts = any(each.name.startswith("NRT_") for each in self._final_module.functions)
        if counts or not isinstance(second_round := self._codegen._module_pass_manager(), tuple):
            super()._optimize_final_module()
        else:
            manager, builder = second_round
            manager.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._is_called_from_outside():
            super()._finalize_final_module()
        self._finalized = True


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for each in () if self.state.flags.nrt else pipelines:
            each.passes = [step for step in each.passes if step[0] not in NEEDLESS_PASSES]
            each.finalize()
        return pipelines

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
