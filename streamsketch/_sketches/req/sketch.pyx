"""The REQ quantile sketch. req.h has the algorithm."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport ceil, floor, isinf, round
from libc.stdint cimport INT64_MAX

from streamsketch._sketches.arguments cimport as_bytes, checked_seed, checked_sigmas, wait_until_idle, whole_number
from streamsketch._native.cpu cimport cpu_level
from streamsketch._sketches.req.serialization cimport read_req, write_req
from streamsketch._sketches.req.core cimport (
    ReqLevel, check_memory, level_capacity, nearest_even, next_random, req_add, req_empty, req_free, req_merge,
    req_rank_margin, req_retained, req_settle, req_value_at, req_weight_below,
)

import os
from typing import NamedTuple

from streamsketch._deferred import Deferred
from streamsketch._errors import UsageError
from streamsketch._sketches.arrays import as_float32, as_numbers, beyond_float32, value_blocks

np = Deferred("numpy")

# Seeds the coins of unseeded sketches, so that making one needs no system call.
cdef uint64_t entropy


def _draw_entropy():
    global entropy
    entropy = int.from_bytes(os.urandom(8), "little")


_draw_entropy()
os.register_at_fork(after_in_child=_draw_entropy)

Compactor = NamedTuple(
    "Compactor",
    [(name, int) for name in ("lg_weight", "items", "nominal_size", "section_size", "sections", "compactions")],
)
Compactor.__module__ = __name__  # For pickle. Compiled code has no frame from which NamedTuple could tell.


cdef class ReqSketch:
    """Quantiles and ranks of a stream of numbers, held as float32, with an error that shrinks towards one end.

    k:                  an even number from 4 to 1024. The error falls as 1/k.
    high_rank_accuracy: be most accurate near the largest values (p99), or else near the smallest.
    seed:               makes the coin, and so the sketch, repeatable.
    """

    def __cinit__(self):
        self.req = req_empty(cpu_level(), next_random(&entropy))

    def __init__(self, k=12, high_rank_accuracy=True, seed=None):
        cdef long long size = whole_number(k)
        if self.req.level_count or self.busy:
            raise UsageError("a sketch that holds values cannot be set up again; make a new one")
        if size % 2 or not 4 <= size <= 1024:
            raise UsageError(f"k must be an even number from 4 to 1024, got {k!r}")
        if high_rank_accuracy not in (True, False):
            raise UsageError(f"high_rank_accuracy must be True or False, got {high_rank_accuracy!r}")
        self.req.k, self.req.high_ranks = size, high_rank_accuracy
        if seed is not None:
            self.req.random = checked_seed(seed)

    def __dealloc__(self):
        req_free(&self.req)

    @staticmethod
    def from_bytes(data, seed=None):
        """Read any DataSketches form of a REQ sketch of floats. `seed` is for the coin of later updates."""
        cdef ReqSketch sketch = ReqSketch(seed=seed)
        read_req(as_bytes(data), &sketch.req)
        return sketch

    def to_bytes(self):
        self.settle()
        return write_req(&self.req)

    def update(self, value, /):
        """Add a number. A NaN is left out, and counted in `skipped`."""
        cdef float rounded
        try:
            rounded = <double>value
        except OverflowError:
            raise beyond_float32("an integer of over 300 digits") from None
        if isinf(rounded):
            raise beyond_float32(value)
        wait_until_idle(&self.busy)
        check_memory(self.add_values(&rounded, 1))

    def update_many(self, values):
        """Add every number of an iterable or a numpy array. If one in a list or array is refused, none is added."""
        cdef Py_buffer view
        cdef int status
        for block in value_blocks(values):
            PyObject_GetBuffer(block, &view, PyBUF_C_CONTIGUOUS)
            wait_until_idle(&self.busy)
            self.busy = True
            with nogil:
                status = self.add_values(<const float *>view.buf, view.len // 4)
            self.busy = False
            PyBuffer_Release(&view)
            check_memory(status)

    def merge(self, ReqSketch other not None):
        """Add everything that `other` has seen. If it has compacted at a smaller k, this sketch takes that k."""
        self._merge_bytes(other.to_bytes())
        self.nans += other.nans

    def quantile(self, rank, inclusive=True):
        """The value at a rank from 0 to 1, or an array of them for an array of ranks.

        It is the least value with at least that share of the stream up to it or, if not `inclusive`, more than that
        share. Ranks 0 and 1 give the exact min and max.
        """
        if isinstance(rank, (float, int)):
            return self.value_at(rank, inclusive)
        ranks = as_numbers(rank)
        return shaped_like(ranks, [self.value_at(each, inclusive) for each in ranks.ravel().tolist()])

    def rank(self, value, inclusive=True):
        """The share of the stream up to a value (below it, if not `inclusive`), or an array for an array of values."""
        values = as_float32(value)
        return shaped_like(values, [self.rank_of(each, inclusive) for each in values.ravel().tolist()])

    def cdf(self, split_points, inclusive=True):
        """The rank of each of the rising split points, and then 1."""
        points = as_float32(split_points)
        if points.ndim != 1 or not (points[: len(points) - 1] < points[1:]).all():
            raise UsageError("split points must be a list of numbers that rise, even when rounded to float32")
        self.ready_to_answer()
        return np.append(self.rank(points, inclusive), 1.0)

    def pmf(self, split_points, inclusive=True):
        """The share of the stream in each interval, from below the first split point to above the last."""
        return np.diff(self.cdf(split_points, inclusive), prepend=0.0)

    def rank_bounds(self, rank, sigmas=2):
        """(lower, upper) for the true rank of a value whose estimated rank is `rank`."""
        cdef double checked = checked_rank(rank), width = checked_sigmas(sigmas)
        self.settle()
        return self.rank_interval(checked, width)

    def quantile_bounds(self, rank, sigmas=2, inclusive=True):
        """(lower, upper) for the true value at a rank."""
        lower, upper = self.rank_bounds(rank, sigmas)
        if rank == 0 or rank == 1:
            lower = upper = rank
        return self.value_at(lower, inclusive), self.value_at(upper, inclusive)

    def compactors(self):
        """The profile of each level, from the lowest."""
        self.settle()
        cdef ReqLevel level
        profile = []
        for height in range(self.req.level_count):
            level = self.req.levels[height]
            sizes = level.count, level_capacity(&level), nearest_even(level.section_size)
            profile.append(Compactor(height, *sizes, level.sections, level.compactions))
        return profile

    @property
    def n(self):
        wait_until_idle(&self.busy)
        return self.req.n

    @property
    def skipped(self):
        """How many NaNs were left out. The bytes do not hold this."""
        return self.nans

    @property
    def retained(self):
        self.settle()
        return req_retained(&self.req)

    @property
    def min(self):
        self.ready_to_answer()
        return self.req.min

    @property
    def max(self):
        self.ready_to_answer()
        return self.req.max

    @property
    def is_empty(self):
        return self.n == 0

    @property
    def k(self):
        return self.req.k

    @property
    def high_rank_accuracy(self):
        return self.req.high_ranks

    def __repr__(self):
        values = f" min={self.min:g} median={self.quantile(0.5):g} max={self.max:g}" if self.n else ""
        return (
            f"<ReqSketch of {self.n} values:{values} retained={self.retained} k={self.k} "
            f"high_rank_accuracy={self.high_rank_accuracy}>"
        )

    def __reduce__(self):
        data = self.to_bytes()
        coins = [self.req.levels[height].coins for height in range(self.req.level_count)]
        return type(self), (), (data, self.nans, self.req.random, coins)

    def __setstate__(self, state):
        cdef ReqSketch stored = ReqSketch.from_bytes(state[0])
        for height, coins in zip(range(stored.req.level_count), state[3]):
            stored.req.levels[<size_t>height].coins = coins
        self.nans, stored.req.random = state[1], state[2]
        wait_until_idle(&self.busy)
        self.req, stored.req = stored.req, self.req

    # The rest is private to streamsketch.

    def _merge_bytes(self, data):
        """Add everything in a stored sketch."""
        self.merge_bytes(as_bytes(data))

    cdef int merge_bytes(self, bytes data) except -1:
        cdef Req other = req_empty(self.req.cpu, 0)
        try:
            read_req(data, &other)
            return self.absorb(&other)
        finally:
            req_free(&other)

    cdef size_t memory_bytes(self) noexcept nogil:
        cdef size_t height, size = 112
        for height in range(self.req.level_count):
            size += sizeof(ReqLevel) + 16 + 4 * self.req.levels[height].room
        return size

    cdef int add_values(self, const float *values, size_t count) noexcept nogil:
        cdef uint64_t before = self.req.n
        if req_add(&self.req, values, count) < 0:
            return -1
        self.nans += count - (self.req.n - before)
        return 0

    cdef int settle(self) except -1:
        wait_until_idle(&self.busy)
        return check_memory(req_settle(&self.req))

    cdef int ready_to_answer(self) except -1:
        self.settle()
        if self.req.n == 0:
            raise UsageError("the sketch is empty, so it has no values or ranks; check is_empty first")
        return 0

    cdef int absorb(self, const Req *other) except -1:
        wait_until_idle(&self.busy)
        if other.high_ranks != self.req.high_ranks:
            raise UsageError("cannot merge a high-rank REQ sketch and a low-rank one; give both one high_rank_accuracy")
        if self.req.n + other.n > <uint64_t>INT64_MAX:
            raise UsageError("cannot merge REQ sketches that together hold 2^63 values or more")
        return check_memory(req_merge(&self.req, other))

    cdef double value_at(self, double rank, bint inclusive) except? -1:
        checked_rank(rank)
        self.ready_to_answer()
        if rank == 0 or rank == 1:
            return self.req.max if rank else self.req.min
        cdef double weight = rank * self.req.n
        if self.req.n <= 10_000_000:
            weight = round(weight * 1e7) / 1e7  # As in DataSketches Java: 0.07 of 100 is 7, not a hair more.
        weight = ceil(weight) if inclusive else floor(weight) + 1
        return req_value_at(&self.req, min(max(<uint64_t>weight, <uint64_t>1), self.req.n))

    cdef double rank_of(self, float value, bint inclusive) except -1:
        if value != value:
            raise UsageError("NaN has no rank")
        self.ready_to_answer()
        return req_weight_below(&self.req, value, inclusive) / <double>self.req.n

    cdef (double, double) rank_interval(self, double rank, double sigmas) noexcept:
        cdef double margin = req_rank_margin(&self.req, rank, sigmas)
        return max(0.0, rank - margin), min(1.0, rank + margin)


cdef double checked_rank(double rank) except -1:
    if not 0 <= rank <= 1:
        raise UsageError(f"a rank must be from 0 to 1, got {rank}")
    return rank


cdef object shaped_like(object array, list answers):
    return np.array(answers, np.float64).reshape(array.shape) if array.ndim else answers[0]
