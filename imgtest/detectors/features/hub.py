"""Fetching dinov2-small from the Hugging Face Hub, and verifying the copy in its cache."""

import errno
import hashlib
import io
import os
import re
from pathlib import Path

from imgtest.detectors.features.runtime import require_runtime
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError

REPOSITORY = "facebook/dinov2-small"  # Apache-2.0
REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
# The hub's client does not verify its cache, and damaged weights would load like sound ones.
SHA256 = {
    "config.json": "1809f83e3bdb1609a501a610ad4a742f4fd8ae44d72ca4aa0df52d1f2ac8628d",
    "model.safetensors": "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
}
FILES = tuple(SHA256)
_CANNOT_STORE = (
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG),
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOENT),
)


def download(progress: Progress = no_progress) -> Path:
    """The folder of dinov2-small in Hugging Face's cache, which is filled if need be."""
    require_runtime("huggingface_hub")
    from huggingface_hub import hf_hub_download

    bar = _progress_bar(progress)
    for name in FILES:
        try:
            path = Path(hf_hub_download(REPOSITORY, name, revision=REVISION, tqdm_class=bar))
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except Exception as error:  # the hub's HTTP clients share no narrower class
            raise _download_error(error) from error
        if digest != SHA256[name]:
            raise InputError(
                f"{path} in the cache is damaged or cut off (its SHA-256 hash is wrong). Fetch it "
                f"again: hf download {REPOSITORY} {name} --revision {REVISION} --force-download"
            )
    return path.parent


def _download_error(error: Exception) -> InputError:
    """Tells a cache that cannot be written from a hub that cannot be reached."""
    from huggingface_hub.constants import HF_HUB_CACHE

    # The Xet client is written in Rust, and gives the system's error number only as text.
    quoted = re.search(r"\(os error (\d+)\)", str(error))
    number = int(quoted[1]) if quoted else getattr(error, "errno", None)
    if number in _CANNOT_STORE:
        return InputError(
            f"{REPOSITORY} cannot be kept in the cache {HF_HUB_CACHE} ({os.strerror(number)}). "
            "It needs 90 MB. Make that folder writable, free some space, or set HF_HUB_CACHE to "
            "another folder."
        )
    return InputError(
        f"{REPOSITORY} could not be downloaded ({type(error).__name__}). Connect to the "
        f"network, or put {' and '.join(FILES)} from https://huggingface.co/{REPOSITORY} "
        "into a folder and give --model FOLDER."
    )


def _progress_bar(progress: Progress) -> type:
    """A tqdm that draws nothing and reports to ``progress``."""
    from tqdm import tqdm

    class Bar(tqdm):
        def __init__(self, total: int | None = None, initial: int = 0, **_: object) -> None:
            super().__init__(total=total, initial=initial, file=io.StringIO())

        def display(self, *_: object, **__: object) -> None:
            progress("Downloading dinov2-small", self.n / self.total if self.total else 0.0)

    return Bar
