"""Turns the arrays that users pass into the plain, aligned blocks that the kernel reads."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

from streamsketch._deferred import Deferred
from streamsketch._errors import UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
else:
    np = Deferred("numpy")

# Converted copies stay small, and Ctrl-C is heard between blocks.
_BLOCK_ITEMS = 1 << 20
_BLOCK_OBJECTS = 1 << 16


def as_array(items: Any) -> NDArray[Any] | None:
    """A flat view of a numpy array or of a column built on one, without masked cells. None for other iterables."""
    if isinstance(items, str | bytes | bytearray):
        raise TypeError(f"update_many takes a collection, got one {type(items).__name__}; use update for one item")
    if not isinstance(getattr(items, "dtype", None), np.dtype):
        return None
    if type(items) is not np.ndarray and isinstance(items, np.ma.MaskedArray):
        items = items.compressed()
    return np.asarray(items).reshape(-1)


def word_blocks(numbers: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The 64-bit words that these integers or floats are hashed as."""
    for start in range(0, len(numbers), _BLOCK_ITEMS):
        block = numbers[start : start + _BLOCK_ITEMS]
        if block.dtype.kind == "f":
            block = block.astype(np.float64)
            block[block == 0] = 0.0
            block[np.isnan(block)] = np.nan
        elif block.dtype != np.int64 and block.dtype != np.uint64:
            block = block.astype(np.int64)
        yield block if block.flags.c_contiguous and block.flags.aligned else block.copy()


def as_numbers(values: Any) -> NDArray[Any]:
    """An array of real numbers, in the shape given. Unlike numpy, this reads no number out of a string or None."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise TypeError("values must be numbers, got nested collections") from None
    if array.dtype.kind == "O" and all(hasattr(value, "__float__") for value in array.flat):
        try:
            return array.astype(np.float64)
        except OverflowError:
            raise beyond_float32("an integer of over 300 digits") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"values must be numbers, got {array.dtype.type.__name__.rstrip('_')} values")
    return array


def as_float32(values: Any) -> NDArray[np.float32]:
    """Numbers rounded as a REQ sketch holds them. Those too large become infinite."""
    with np.errstate(over="ignore"):
        return np.require(as_numbers(values), np.float32, ["C", "A"])


def value_blocks(values: Any) -> Iterator[NDArray[np.float32]]:
    """Values as float32. An array or list comes whole, so that all are checked before any is used."""
    array = as_array(values)
    if array is not None or isinstance(values, list | tuple):
        yield _storable(values if array is None else array)
        return
    remaining = iter(values)
    while block := list(islice(remaining, _BLOCK_OBJECTS)):
        yield _storable(block)


def _storable(values: Any) -> NDArray[np.float32]:
    numbers = as_numbers(values)
    if numbers.ndim != 1:
        raise TypeError("values must be numbers, got nested collections")
    rounded = as_float32(numbers)
    infinite = np.isinf(rounded)
    if infinite.any():
        raise beyond_float32(numbers[infinite.argmax()])
    return rounded


def beyond_float32(value: object) -> UsageError:
    return UsageError(f"{value} is beyond float32, which a REQ sketch stores (up to 3.4e38); use a larger unit")
