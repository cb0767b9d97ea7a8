"""The one door to numba.

Starting numba takes about a second, more than a whole check. So a kernel is compiled once, to
self-contained machine code, and later runs load that code with llvmlite alone. In return a kernel
is a plain loop: it takes C-contiguous arrays, integers and floats, writes its results into arrays
that it is given, and neither allocates nor raises (a ``range`` with a variable step can raise).
It runs without the GIL and checks no bounds. Where that route fails, plain numba runs the kernel.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import wraps
from types import FunctionType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

if TYPE_CHECKING:
    from imgtest.engine.variant import Signature, Variant

Arguments = ParamSpec("Arguments")
Helper = TypeVar("Helper", bound=Callable[..., Any])

_lock = threading.RLock()
_listeners: list[Callable[[], None]] = []

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def on_first_compile(listener: Callable[[], None] | None) -> None:
    """Call ``listener`` once, if this process has to compile. It replaces an earlier one."""
    _listeners[:] = [listener] if listener else []


def inline(helper: Helper) -> Helper:
    """Let kernels call ``helper``, in its own file or imported by name."""
    vars(helper)["inline"] = True
    return helper


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Run ``function`` as machine code, specialised to the types of its arguments."""
    import numpy as np  # not above, since the command line needs `engine` before NumPy

    entries: dict[Signature, Callable[..., None]] = {}

    @wraps(function)
    def call(*args: Any) -> None:
        kinds = []
        for argument in args:
            if isinstance(argument, np.ndarray):
                if not (argument.flags.c_contiguous and argument.flags.aligned and argument.ndim):
                    raise TypeError(f"{function.__name__} needs C-contiguous arrays")
                kinds.append((argument.dtype.str, argument.ndim))
            else:
                kinds.append(("f8" if isinstance(argument, float | np.floating) else "i8", 0))
        signature = tuple(kinds)
        if signature not in entries:
            with _lock:
                if signature not in entries:
                    entries[signature] = _entry(cast(FunctionType, function), signature)
        entries[signature](*args)

    return call  # type: ignore[return-value]


def _entry(function: FunctionType, signature: "Signature") -> Callable[..., None]:
    from imgtest.engine import target
    from imgtest.engine.variant import Variant

    try:
        variant = Variant(function, signature)
        return _caller(target.load(_machine_code(variant), variant.symbol), signature)
    except MemoryError:
        raise
    except Exception:  # the route leans on LLVM's loader and numba's private options
        from imgtest.engine import compiler

        return compiler.plain(function)


def _caller(address: int, signature: "Signature") -> Callable[..., None]:
    """Call the machine code at ``address``, giving each array as a pointer and its lengths."""
    c_types: list[Any] = []
    for code, ndim in signature:
        scalar = ctypes.c_double if code == "f8" else ctypes.c_int64
        c_types += [ctypes.c_void_p, *[ctypes.c_ssize_t] * ndim] if ndim else [scalar]
    native = ctypes.CFUNCTYPE(None, *c_types)(address)

    def call(*args: Any) -> None:
        values = []
        for argument, (_, ndim) in zip(args, signature, strict=True):
            values += [_address(argument), *argument.shape] if ndim else [argument]
        native(*values)

    return call


def _address(array: Any) -> int:
    """Of the first value. NumPy's own way takes twice as long, which adds up in a batch."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return int(array.ctypes.data)


def _machine_code(variant: "Variant") -> bytes:
    from imgtest.engine import cache

    if code := cache.load(variant.symbol):
        return code
    from imgtest.engine.builder_pool import build

    while _listeners:
        _listeners.pop()()
    return build(variant)
