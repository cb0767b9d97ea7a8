"""This processor as LLVM sees it, and loading machine code into this process."""

import os
from functools import cache

import llvmlite.binding as llvm

_loaded: list[bytes] = []  # LLVM reads the code in place


@cache
def processor() -> tuple[str, str, str]:
    """The system, the name of the processor, and its features. numba's settings override them."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on some systems
        features = ""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else features)
    return llvm.get_process_triple(), name, features


def code_generator() -> llvm.TargetMachine:
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    # The relocation models are those that numba gives LLVM's JIT.
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )


def load(code: bytes, symbol: str) -> int:
    """The address of ``symbol`` in the object file ``code``."""
    loader = _loader()
    _loaded.append(code)
    loader.add_object_file(llvm.ObjectFileRef.from_data(code))
    loader.finalize_object()
    address = int(loader.get_function_address(symbol))
    if not address:
        raise LookupError(f"the loader did not find {symbol}")
    return address


@cache
def _loader() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), code_generator())
