"""The statistics say what they found. Here it gets the file's name and the flag that helps."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from imgtest.errors import InputError, Notice, Refusal

# By the code of a `Notice` or `Refusal`, or by the name of a test.
REMEDIES = {
    "blocks-too-small": "Raise --block.",
    "lags-too-short": "Use --lags auto.",
    "variance-not-positive": "Leave out --paper, or give fewer --lags.",
    "weights-too-steep": "Raise --lags or --bandwidth, or use --kernel constant.",
    "flicker": "Several golden frames as --ref allow for it.",
    "try-model": "A baseline with --model dinov2 catches more damage in such parts.",
    "lags-do-not-fit": "Give other --lags, or --lags auto.",
    "too-many-lags": "Give fewer --lags, or --lags auto.",
    "block-does-not-fit": "Give another --block.",
    "stride-does-not-fit": "Give another --stride.",
    "too-few-blocks": "Lower --block or --stride.",
    "too-many-blocks": "Raise --stride, or give fewer --lags.",
    "too-many-axes": "Leave out --tune.",
    "scan-options-unused": "Leave them out, or leave out --no-scan and --paper.",
    "cannot-scan": "Leave out --normalize.",
    "doubtful-noise": "If such noise is normal here, state it in counts with --max-noise.",
    "reference-without-noise": "Give --max-noise in counts.",
}


def with_remedy(notice: Notice) -> Notice:
    remedy = REMEDIES.get(notice.code)
    return Notice(notice.code, f"{notice.message} {remedy}") if remedy else notice


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn what goes wrong in the statistics into an error that names the input and a remedy."""
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"{name} holds values too large to square. If they mark missing pixels, "
            "store NaN there or use --mask."
        ) from error
    except Refusal as error:
        raise InputError(f"{name}: {error} {REMEDIES.get(error.code, '')}".rstrip()) from None
    except InputError as error:
        raise error if str(error).startswith(name) else InputError(f"{name}: {error}") from None
