"""A recipe is the settings of one key's sketch, checked once, so that a million small sketches are cheap to handle."""

cimport cython

from streamsketch._sketches.req.serialization cimport read_req
from streamsketch._sketches.theta.sketch cimport ThetaSketch
from streamsketch._sketches.theta.serialization cimport read_image, sample_of
from streamsketch._sketches.theta.core cimport THETA_MAX, Sample
from streamsketch._sketches.theta.images cimport merge_images

from orjson import loads

from streamsketch._sketches.theta.bounds import binomial_bounds

# The quantiles that describe a REQ sketch.
SUMMARY_RANKS = (0.01, 0.5, 0.9, 0.99, 0.999)
cdef tuple NAMED_RANKS = tuple([(str(rank), rank) for rank in SUMMARY_RANKS])

cdef enum:
    # A REQ sketch with more values is held live, so that its coins and waiting values outlast each merge.
    FEW_VALUES = 64


@cython.final
cdef class Recipe:
    def __cinit__(self, metric, k, p):
        cdef ThetaSketch model
        self.is_theta, self.k = metric.type == "theta", k
        if self.is_theta:
            model = ThetaSketch(k, p, hash=metric.hash, seed=metric.seed)
            self.hashing, self.first_theta = model.hashing, model.table.theta
            self.settings = dict(type="theta", k=k, p=p, hash=metric.hash, seed=metric.seed, id_type=metric.id_type)
        else:
            self.high_ranks = metric.high_rank_accuracy
            self.settings = dict(type="req", k=k, high_rank_accuracy=metric.high_rank_accuracy)

    def unite(self, sketches):
        """The bytes of these sketches merged, or None if there are none. Raises ValueError for one of another kind."""
        held = None
        for data in sketches:
            held = self.merged(held, data)
        return None if held is None else bytes_of(held)

    cdef ReqSketch new_req(self):
        cdef ReqSketch sketch = ReqSketch.__new__(ReqSketch)
        sketch.req.k, sketch.req.high_ranks = self.k, self.high_ranks
        return sketch

    cdef object merged(self, object held, bytes data):
        """`held` is None or an earlier result, and is left as it was if `data` is refused."""
        cdef ReqSketch sketch
        if self.is_theta:
            image = read_image(data, self.hashing, True)
            if held is None and sample_of(image).count <= self.k:
                return image
            return merge_images(image if held is None else held, image, self.k, self.hashing)
        sketch = held if type(held) is ReqSketch else self.new_req()
        if type(held) is bytes:
            sketch.merge_bytes(held)
        sketch.merge_bytes(data)
        return sketch if sketch.req.n > min(<size_t>FEW_VALUES, 3 * self.k) else sketch.to_bytes()


@cython.final
cdef class Recipes:
    """Those of one metric, whose overrides may give some keys another k or p."""

    def __cinit__(self, metric):
        self.metric, self.by_size = metric, {}
        if not metric.overrides:
            self.only = self._of_fields({})

    cpdef Recipe of(self, bytes key):
        return self.only if self.only is not None else self._of_fields(loads(key))

    def describe(self, bytes key, bytes sketch, dict document):
        """Sets the settings and estimates that a snapshot record carries beside the bytes."""
        cdef Recipe recipe = self.of(key)
        if self.only is None or "type" not in document:
            document.update(recipe.settings)
        if recipe.is_theta:
            describe_theta(sample_of(read_image(sketch, recipe.hashing, False)), document)
        else:
            describe_req(sketch, document)

    cdef Recipe _of_fields(self, dict fields):
        size = self.metric.k_and_p(fields) if self.metric.type == "theta" else (self.metric.k_of(fields), 1.0)
        if size not in self.by_size:
            self.by_size[size] = Recipe(self.metric, *size)
        return self.by_size[size]


cdef int describe_theta(Sample sample, dict document) except -1:
    cdef double theta = sample.theta / <double>THETA_MAX
    document["estimate"] = lower = upper = <object>(sample.count / theta)
    if sample.theta < THETA_MAX:
        lower, upper = binomial_bounds(sample.count, theta, 2)
    document["lower"], document["upper"] = lower, upper
    return 0


cdef int describe_req(bytes data, dict document) except -1:
    cdef ReqSketch sketch = ReqSketch.__new__(ReqSketch)
    read_req(data, &sketch.req)
    document["k"], document["n"] = sketch.req.k, sketch.req.n
    if sketch.req.n:
        document["min"], document["max"] = sketch.req.min, sketch.req.max
        document["quantiles"] = {name: sketch.value_at(rank, True) for name, rank in NAMED_RANKS}
    else:
        document["min"], document["max"], document["quantiles"] = None, None, {}
    return 0
