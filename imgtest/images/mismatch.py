"""Whether two images can be subtracted from one another."""

from typing import Protocol

from imgtest.errors import InputError
from imgtest.images.names import natural_key

NamedShape = tuple[str, tuple[int, ...]]


class Described(Protocol):
    """What is known of an image without its pixels."""

    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def channels(self) -> int: ...
    @property
    def bits(self) -> int | None: ...


class Opened(Described, Protocol):
    """An image as it was opened. Messages give its size as that of the file."""

    @property
    def binning(self) -> int: ...


def require_comparable(data: Opened, ref: Described, *, same_size: bool = True) -> None:
    """Raise `InputError` unless the two agree in size, channels and depth."""
    require_same_sensors(data, ref)
    if same_size:
        require_same_size(data, ref, "Use images of one size, or crop them to it.")
    if data.channels != ref.channels:
        raise channel_mismatch(data, ref)
    require_same_depth(data, ref)


def require_same_sensors(one: Described, other: Described) -> None:
    """An amplifier or chip is held only to its namesake. A baseline knows just their number."""
    own, its = (getattr(image, "sensors", ()) for image in (one, other))
    if max(len(own), len(its)) < 2 or own == its:
        return
    if own and its:
        lacking, having = (one, other) if set(its) - set(own) else (other, one)
        names = sorted(set(its) - set(own) or set(own) - set(its), key=natural_key)
        cause = f"{lacking.name} lacks {', '.join(names)}, which {having.name} has"
    elif one.channels != other.channels:
        named, plain = (one, other) if own else (other, one)
        cause = (
            f"{named.name} holds {len(own or its)} amplifiers or chips ({', '.join(own or its)}) "
            f"but {plain.name} {_channel_text(plain.channels)}"
        )
    else:
        return
    raise InputError(f"{cause}. Use whole files from one camera, read out in the same way.")


def require_same_size(one: Opened, other: Described, remedy: str) -> None:
    if tuple(one.shape) != tuple(other.shape):
        own, its = (tuple(one.binning * size for size in image.shape) for image in (one, other))
        raise size_mismatch((one.name, own), (other.name, its), remedy)


def size_mismatch(one: NamedShape, other: NamedShape, remedy: str) -> InputError:
    (name, shape), (other_name, other_shape) = one, other
    if len(shape) == 2 and shape == other_shape[::-1]:
        remedy = "One of them may be turned by 90 degrees; orientation tags are applied."
    order = " (width x height)" if len(shape) == len(other_shape) == 2 else ""
    return InputError(
        f"{name} is {size_text(shape)} pixels but {other_name} is "
        f"{size_text(other_shape)}{order}. {remedy}"
    )


def require_same_depth(one: Described, other: Described) -> None:
    if one.bits is None or other.bits is None:
        return
    low, high = sorted((one.bits, other.bits))
    # 16 bits are the usual container for 9 to 15, and wider integers say nothing of the camera.
    if low == high or high > 16 or (high == 16 and low > 8):
        return
    raise InputError(
        f"{one.name} is {one.bits}-bit but {other.name} is {other.bits}-bit, so their counts are "
        "on different scales. Save both at the camera's depth."
    )


def channel_mismatch(one: Described, other: Described) -> InputError:
    return InputError(
        f"{one.name} {_channel_text(one.channels)} but {other.name} "
        f"{_channel_text(other.channels)}. Choose what to compare with --channel: "
        "an index from 0, or grey."
    )


def size_text(shape: tuple[int, ...], binning: int = 1) -> str:
    """Width x height for a picture, and the axes in order for any other field."""
    return " x ".join(str(binning * size) for size in (shape[::-1] if len(shape) == 2 else shape))


def _channel_text(channels: int) -> str:
    return {1: "is grey", 3: "is colour"}.get(channels, f"has {channels} channels")
