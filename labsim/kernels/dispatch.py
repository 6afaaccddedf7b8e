"""How a kernel is compiled, with as little work as possible: a first run is mostly compiling.

Numba gives every function a wrapper that unpacks Python's arguments. For tuples of many arrays that is slower
to compile than the function itself. So a kernel has no wrapper where another kernel calls it, and an
unoptimised one where Python does. This module and `cache` hold all use of Numba's private interface.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from labsim.kernels.cache import KernelCache


class Kernel(CPUDispatcher):
    """A function that Numba compiles on its first call, and that is kept in labsim's cache."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **options}
        self._callee = _Callee(function, targetoptions={**options, "no_cpython_wrapper": True})
        self._callee._cache = KernelCache(self._callee, suffix=".callee")
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._cache = KernelCache(self)

    @property
    def _numba_type_(self) -> Any:
        """What Numba sees in this kernel's place, when it compiles another that calls it."""
        return types.Dispatcher(self._callee)


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. Python must not, for it has no wrapper."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Treat constant arguments as variables. Numba would compile a version for each constant."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Compiler(Compiler):
    """Numba's usual passes, into a `_Library`."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):
    """A kernel's machine code, in which the wrapper is left unoptimised."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)
