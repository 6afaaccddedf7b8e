"""A digest of everything that Numba builds into a kernel's machine code.

That is more than the kernel's own source: the kernels that it calls, the constants that it reads and
the layouts of the tuples that it takes or makes may all be defined in other files. The digest is taken
from the loaded objects, which are what Numba compiles, even if a file has been edited since its import.
"""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted


def digest(*parts: object) -> str:
    """A short hash of values whose `repr` says all there is to say of them."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def kernel_digest(dispatcher: Any) -> str:
    """The digest of a kernel's code and of all that it reaches."""
    return digest(_described(dispatcher, (), set()))


def type_layout(numba_type: Any) -> object:
    """An argument's type with the names of its fields, which Numba's own name for a tuple leaves out."""
    members = [type_layout(member) for member in getattr(numba_type, "types", ())]
    tuple_class = getattr(numba_type, "instance_class", None)
    return str(numba_type), _described(tuple_class, (), set()), members


def _described(value: Any, attributes: tuple[str, ...], seen: set[int]) -> object:
    """What a kernel can learn of a global value. `attributes` are all the names that the kernel uses."""
    if is_jitted(value):
        options = sorted(value.targetoptions.items())
        return options, _described(value.py_func, (), seen)
    if isinstance(value, FunctionType):
        return _function(value, seen)
    if isinstance(value, ModuleType):
        library = sys.modules.get(value.__name__.partition(".")[0])
        if id(value) in seen or value.__name__.partition(".")[0] != __name__.partition(".")[0]:
            return value.__name__, getattr(library, "__version__", None)
        members = [vars(value)[name] for name in attributes if name in vars(value)]
        return [_described(member, attributes, seen | {id(value)}) for member in members]
    if isinstance(value, type):
        members = [(member.name, member.value) for member in value] if issubclass(value, Enum) else []
        layout = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return value.__module__, value.__qualname__, layout, members
    if isinstance(value, tuple):
        return _described(type(value), (), seen), [_described(part, attributes, seen) for part in value]
    if isinstance(value, np.ndarray):  # Its repr leaves out the middle, and the last digits.
        return hashlib.blake2b(pickle.dumps(value)).hexdigest()
    if isinstance(value, frozenset):  # Its order differs from one process to the next.
        return sorted(map(repr, value))
    return repr(value)


def _function(function: FunctionType, seen: set[int]) -> object:
    """Describe a function's code and every value that it reaches. `seen` ends a recursion."""
    name = function.__module__, function.__qualname__
    if id(function) in seen:
        return name
    seen.add(id(function))
    scopes = list(_scopes(function.__code__))
    names = tuple(dict.fromkeys(name for scope in scopes for name in scope.co_names))
    constants = [value for scope in scopes for value in scope.co_consts if not isinstance(value, CodeType)]
    reached = [
        *constants,
        *(function.__globals__[name] for name in names if name in function.__globals__),
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *(function.__defaults__ or ()),
    ]
    code = [(scope.co_code, scope.co_names, scope.co_varnames, scope.co_argcount) for scope in scopes]
    return name, code, [_described(value, names, seen) for value in reached]


def _scopes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _scopes(constant)
