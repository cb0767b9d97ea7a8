"""`imgtest.calibrate`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from imgtest.api.arguments import Images
from imgtest.images.names import StrPath
from imgtest.settings import Rectangle, Settings

if TYPE_CHECKING:
    from imgtest.baseline.public import Baseline


def calibrate(
    images: Images | None = None,
    *,
    bad: Images | Mapping[str, Images] | None = None,
    labels: StrPath | Iterable[StrPath] | None = None,
    model: StrPath | None = None,
    grid: tuple[int, int] | str | None = None,
    corners: ArrayLike | None = None,
    mask: Images | None = None,
    roi: Rectangle | None = None,
    ignore: Iterable[Rectangle] = (),
    dark: Images | None = None,
    align: str | None = None,
    normalize: str | None = None,
    channel: int | str | None = None,
    channel_axis: int | None = None,
    bayer: str | None = None,
    max_pixels: int = Settings.max_pixels,
) -> "Baseline":
    """Learn what good images look like, and how much they vary.

    Each good image is scored by what the others have taught, and those scores set the thresholds.
    It needs no rejects and no tolerance.

    Parameters
    ----------
    images : path, array_like or list of these
        Good images: a folder, a glob, a multi-page file, a stack or a list. Give 20 or more frames
        of one scene, or 50 or more parts from several lots. Four is the least.
    bad : path, array_like, list of these, or mapping, optional
        Rejects, for a ``model`` to learn from: three or more, without masks. Subfolders, or the
        keys of a mapping, name their kinds, and regions like them then carry those names.
    labels : path or list of paths, optional
        A table with the columns ``file`` and ``label``, in place of ``images`` and ``bad`` or
        beside them. A label is "good", "bad", or the name of a kind of reject.
    model : "dinov2" or path, optional
        Learn from the features of this pretrained network [1]_, or of the one in this folder. It
        suits parts that differ from one another, and needs the extra ``imgtest[model]``.
    grid : (rows, columns) or "auto", optional
        The images show modules with so many cells. The baseline is learnt from their cells.
    corners : array_like, optional
        The four corners of every module as (x, y), top left and then clockwise.
    mask, roi, ignore, dark, align, normalize : optional
        How the images are prepared; see `check`. They are stored, and applied at every check.
    channel, bayer : optional
        How the images are read; see `check`. They are stored too.
    channel_axis, max_pixels : optional
        See `check`. They describe these images only, and are not stored.

    Returns
    -------
    Baseline
        To give to `check`, or to save.

    Raises
    ------
    InputError
        If the images or an option are unusable.

    References
    ----------
    .. [1] M. Oquab and others, "DINOv2: Learning robust visual features without supervision",
       2023, arXiv:2304.07193.

    Examples
    --------
    >>> import imgtest, numpy as np
    >>> *good, frame = np.random.default_rng(0).normal(1000, 5, size=(21, 64, 64))
    >>> baseline = imgtest.calibrate(good)
    >>> imgtest.check(frame - 2, baseline=baseline).failed
    ('sum',)
    """
    settings = Settings.pick(locals())
    from imgtest.pipeline.calibrate import learn, open_material  # a plain check needs no OpenCV

    return learn(open_material(images, bad, labels, settings), settings)
