"""A hash of a user's function, with the code and the data that it refers to."""

import dis
import functools
import hashlib
import logging
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

DIGITS = 12
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", sysconfig.get_path("stdlib"))
_PLAIN = (str, bytes, int, float, complex, range, slice, type(None), np.generic, np.dtype)


def fingerprint(function: object) -> str:
    """Hash a function's bytecode, its constants, and the values of the variables that it names, to any depth.

    Code from installed libraries counts by its name alone. What the function reads from files when it is called is
    not seen. Bytecode differs between minor versions of Python, and so does the hash.
    """
    digest, waiting = hashlib.sha256(), [function]
    seen: dict[int, tuple[int, object]] = {}  # holding each object keeps its id from being used again
    while waiting:
        item = waiting.pop()
        if isinstance(item, _PLAIN):
            digest.update(repr(item).encode(errors="replace") + b"\0")
        elif id(item) in seen:
            digest.update(b"object %d\0" % seen[id(item)][0])
        else:
            if not isinstance(item, tuple | frozenset):  # equal constants may or may not be one object
                seen[id(item)] = len(seen), item
            waiting += _parts(item)
    return digest.hexdigest()[:DIGITS]


def to_numpy(value: Any) -> Any:
    """Return a PyTorch tensor, a JAX array or the like as a numpy array, without importing its library."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().resolve_conj().resolve_neg()
        value = value.float() if "bfloat" in str(value.dtype) else value
        return value.numpy()
    return np.asarray(value)


def _parts(item: Any) -> list[Any]:
    if isinstance(item, types.CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if isinstance(item, types.ModuleType):
        return [item.__name__]
    if isinstance(item, logging.Logger):  # its attributes would lead to every other logger
        return [item.name]
    if isinstance(item, types.FunctionType | type):
        if _is_library(sys.modules.get(item.__module__)):
            return [item.__module__, item.__qualname__, *_closure(item)]
        return _of_class(item) if isinstance(item, type) else _of_function(item)
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, types.BuiltinFunctionType | np.ufunc):
        return [item.__name__]
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, Mapping):
        return ["mapping", *(part for pair in item.items() for part in pair)]
    if isinstance(item, list | tuple):
        return [len(item), *item]
    if isinstance(item, set | frozenset):
        return sorted(repr(each) for each in item if isinstance(each, _PLAIN))
    if hasattr(item, "__array__"):
        array = to_numpy(item)
        content = array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
        return [str(array.shape), array.dtype, content]
    if hasattr(item, "__wrapped__"):  # a compiled or cached function, whose own state changes as it runs
        return [item.__wrapped__]
    if hasattr(item, "__fspath__"):
        return [item.__fspath__()]
    slots = [getattr(item, name, None) for name in getattr(type(item), "__slots__", ()) if not name.startswith("__")]
    return [type(item), getattr(item, "__dict__", None), *slots]


def _of_function(function: types.FunctionType) -> list[Any]:
    steps = list(_instructions(function.__code__))
    variables = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    attributes = sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")})
    named = [function.__globals__.get(name) for name in variables] + _closure(function)
    modules = [each for each in named if isinstance(each, types.ModuleType) and not _is_library(each)]
    named += [vars(module)[name] for module in modules for name in attributes if name in vars(module)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *named]


def _of_class(kind: type) -> list[Any]:
    own = {name: value for name, value in vars(kind).items() if isinstance(value, types.FunctionType) or name[0] != "_"}
    return [kind.__qualname__, kind.__bases__, own]


def _closure(function: Any) -> list[Any]:
    values = []
    cells = function.__closure__ if isinstance(function, types.FunctionType) else None
    for cell in cells or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # the variable has no value yet
            values.append(None)
    return values


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _is_library(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None) or ""
    return package in ("harqsim", *sys.builtin_module_names) or any(folder in file for folder in _LIBRARY_FOLDERS)
