"""A process that only compiles. It reads a variant a line, and answers with its machine code."""

import gc
import os
import sys


def main() -> None:
    gc.disable()
    sys.modules["scipy"] = None  # type: ignore[assignment]  # numba would load it, for BLAS
    # numba would optimise each helper and kernel in turn. `compiler.object_code` does it once.
    os.environ.update(NUMBA_OPT="0", NUMBA_LOOP_VECTORIZE="0")
    from imgtest.engine import compiler
    from imgtest.engine.variant import Variant

    for line in sys.stdin:
        variant = Variant.parse(line)
        # The last word shows that the answer is whole.
        print(variant.symbol, compiler.object_code(variant).hex(), "end", flush=True)


if __name__ == "__main__":
    main()
