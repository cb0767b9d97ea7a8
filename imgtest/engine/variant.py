"""A kernel together with the types of its arguments: what is compiled, and what is cached."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import FunctionType
from typing import Self

from imgtest.engine import target
from imgtest.engine.fingerprint import fingerprint

Signature = tuple[tuple[str, int], ...]  # dtype code and number of axes, per argument


@dataclass(frozen=True)
class Variant:
    function: FunctionType
    signature: Signature

    @cached_property
    def symbol(self) -> str:
        """Its name in machine code and in the cache."""
        key = fingerprint(self.function, self.signature, target.processor())
        return f"{self.function.__name__}_{key}"

    def __str__(self) -> str:
        """One line, such as ``imgtest.scan.line_noise _add <f4:2 i8:0``."""
        types = (f"{code}:{ndim}" for code, ndim in self.signature)
        return " ".join([self.function.__module__, self.function.__qualname__, *types])

    @classmethod
    def parse(cls, line: str) -> Self:
        module, name, *types = line.split()
        pairs = (text.split(":") for text in types)
        function = inspect.unwrap(getattr(import_module(module), name))
        return cls(function, tuple((code, int(ndim)) for code, ndim in pairs))
