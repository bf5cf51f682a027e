"""Unions of any number of Theta sketches. theta_union.h has the algorithm."""

from streamsketch._sketches.arguments cimport as_bytes, whole_number
from streamsketch._sketches.theta.sketch cimport ThetaSketch, common_model
from streamsketch._sketches.theta.serialization cimport read_image, sample_of
from streamsketch._sketches.theta.core cimport THETA_MAX
from streamsketch._sketches.theta.images cimport unite_images
from streamsketch._sketches.theta.sizes cimport DEFAULT_K, checked_k, k_that_holds

from streamsketch._errors import UsageError


def union(sketches, k=None):
    """The union of any number of Theta sketches. It keeps every hash below theta, or with `k` at most that many."""
    cdef size_t limit = THETA_MAX if k is None else checked_k(k), largest_k = 16
    cdef ThetaSketch model = None
    cdef list images = []
    for sketch in sketches:
        if not isinstance(sketch, ThetaSketch):
            raise TypeError(f"union takes Theta sketches, got {type(sketch).__name__}")
        images.append((<ThetaSketch>sketch).current_image())
        model = sketch if model is None else common_model(model, sketch)
        largest_k = max(largest_k, (<ThetaSketch>sketch).table.k)
    if model is None:
        return ThetaSketch(DEFAULT_K if k is None else k)
    return model.derive(unite_images(images, limit, model.hashing), largest_k if k is None else limit)


def union_bytes(stored, budget=None, hash="murmur3", seed=9001):
    """The union of stored sketches, with at most `budget` hashes. It reads and checks only those it may keep."""
    cdef ThetaSketch model = ThetaSketch(hash=hash, seed=seed)
    if budget is not None and whole_number(budget) < 1:
        raise UsageError(f"a union's budget must be a whole number above 0, got {budget!r}")
    images = [read_image(as_bytes(data), model.hashing, False) for data in stored]
    image = unite_images(images, THETA_MAX if budget is None else budget, model.hashing)
    return model.derive(image, k_that_holds(sample_of(image).count))
