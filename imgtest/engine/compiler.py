"""Turning a kernel into machine code with numba. Imported only when the cache has no copy."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from imgtest.engine import target
from imgtest.engine.fingerprint import names_read
from imgtest.engine.variant import Signature, Variant

# Sums may be reordered, which lets them vectorise; NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Without wrappers and reference counts, kernels compile and run about a quarter faster.
_ENTRY: dict[str, Any] = _OPTIONS | {"_nrt": False}
_INNER: dict[str, Any] = _ENTRY | {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "forceinline": True,
}
_PROVIDED_EVERYWHERE = ("llvm.", "memcpy", "memmove", "memset", "sqrt")
_jitted: dict[tuple[FunctionType, str], Any] = {}


def plain(function: FunctionType) -> Callable[..., None]:
    """``function`` compiled with numba's public options alone, for this process only."""
    return _jit(function, _OPTIONS | {"nogil": True})


def _jit(function: FunctionType, options: dict[str, Any]) -> Any:
    """``njit`` of a copy of ``function`` that sees its helpers jitted likewise."""
    key = function, repr(options)
    if key not in _jitted:
        scope = dict(function.__globals__)
        for name in names_read(function.__code__):
            if isinstance(scope.get(name), FunctionType) and hasattr(scope[name], "inline"):
                scope[name] = _jit(scope[name], options)
        copy = FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        _jitted[key] = numba.njit(**options)(copy)
    return _jitted[key]


def _build(function: FunctionType, signature: Signature) -> Any:
    """Compile ``function`` behind a C entry point that takes arrays as a pointer and lengths."""
    from numba.np.arrayobj import get_cfarray_intrinsic

    names, c_types, arguments = [], [], []
    for index, (code, ndim) in enumerate(signature):
        name, scalar = f"a{index}", numba.from_dtype(np.dtype(code))
        lengths = [f"{name}_{axis}" for axis in range(ndim)]
        names += [name, *lengths]
        c_types += [types.CPointer(scalar) if ndim else scalar] + [types.intp] * ndim
        arguments.append(f"carray({name}, ({', '.join(lengths)},))" if ndim else name)
    body = _jit(function, _INNER)
    # This is `numba.carray` without a function of its own to compile for each type of array.
    carray = get_cfarray_intrinsic("C", None)
    scope: dict[str, Any] = {"__name__": __name__, "carray": carray, "body": body}
    # Returning a number, not None, gives the constant status that `object_code` relies on.
    exec(f"def entry({', '.join(names)}):\n body({', '.join(arguments)})\n return 0", scope)
    return numba.cfunc(types.intp(*c_types), **_ENTRY)(scope["entry"])


def object_code(variant: Variant) -> bytes:
    """An object file with ``variant`` under its symbol, which runs without numba's runtime."""
    entry = _build(variant.function, variant.signature)
    module = llvm.parse_assembly(entry.inspect_llvm())
    # With all else internal, LLVM drops the error path into Python if the kernel cannot fail.
    for item in (*module.functions, *module.global_variables):
        if item.name == entry.native_name:
            item.name = variant.symbol
        elif not item.is_declaration:
            item.linkage = "internal"
    machine = target.code_generator()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    for item in (*module.functions, *module.global_variables):
        if item.is_declaration and not item.name.startswith(_PROVIDED_EVERYWHERE):
            raise NotImplementedError(f"{variant} needs {item.name}")
    return bytes(machine.emit_object(module))
