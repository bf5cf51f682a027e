import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamsketch import ReqSketch
from streamsketch._native import cpu
from tests.support.cpu import cpu_level  # noqa: F401
from tests.support.sketches import req_of

VALUES = np.random.default_rng(0).normal(0, 100, 50_000).astype(np.float32)


def test_the_median_of_four_depends_on_the_criterion():
    sketch = req_of([10, 20, 30, 40])
    assert (sketch.quantile(0.5), sketch.quantile(0.5, inclusive=False)) == (20, 30)
    assert (sketch.rank(20), sketch.rank(20, inclusive=False)) == (0.5, 0.25)


def test_a_rank_that_is_a_hair_over_in_floating_point_picks_the_value_meant():
    assert req_of(range(1, 101), k=50).quantile(0.07) == 7


def test_arrays_give_arrays_of_the_same_shape():
    sketch = req_of([10, 20, 30, 40])
    assert sketch.quantile(np.array([[0, 0.5], [0.75, 1]])).tolist() == [[10, 20], [30, 40]]
    assert sketch.rank([5, 25, 1e39]).tolist() == [0, 0.5, 1]
    assert sketch.cdf([20, 35]).tolist() == [0.5, 0.75, 1]
    assert sketch.pmf([20, 35], inclusive=False).tolist() == [0.25, 0.5, 0.25]
    assert sketch.pmf([]).tolist() == [1]


def test_a_value_is_ranked_as_it_was_stored():
    assert req_of([0.1, 0.7]).rank([0.1, 0.7]).tolist() == [0.5, 1]


@pytest.mark.usefixtures("cpu_level")
def test_every_batch_size_sorts():
    for count in [*range(1, 140), 255, 256, 257, 1000, 2047, 2048, 2049, 6000]:
        values = VALUES[:count].round()
        ranks = (np.arange(count) + 0.5) / count
        assert np.array_equal(req_of(values, k=1024).quantile(ranks), np.sort(values))


def test_every_vector_path_gives_the_same_bytes(cpu_level):  # noqa: F811
    values = VALUES.round(-2)  # Many ties, and zeros of both signs.
    on_this_path = req_of(values).to_bytes()
    cpu.use_level("portable")
    assert req_of(values).to_bytes() == on_this_path


def test_a_seed_repeats_a_sketch_however_it_is_batched():
    one_by_one = ReqSketch(seed=1)
    for value in VALUES.tolist():
        one_by_one.update(value)
    assert one_by_one.to_bytes() == req_of(VALUES).to_bytes() != req_of(VALUES, seed=2).to_bytes()
    assert req_of(VALUES, seed=None).to_bytes() != req_of(VALUES, seed=None).to_bytes()


@pytest.mark.parametrize("k", [4, 12, 256, 1024])
@pytest.mark.parametrize("high", [True, False])
def test_the_accurate_end_and_both_extremes_are_exact(k, high):
    sketch, ordered = req_of(VALUES, k=k, high_rank_accuracy=high), np.sort(VALUES)
    assert (sketch.k, sketch.n) == (k, len(VALUES)) and len(sketch.compactors()) > 1
    assert (sketch.quantile(0), sketch.quantile(1)) == (sketch.min, sketch.max) == (ordered[0], ordered[-1])
    end = slice(1 - 3 * k, None) if high else slice(3 * k - 1)
    truths = np.searchsorted(ordered, ordered[end], side="right") / len(VALUES)
    assert [sketch.rank_bounds(rank) for rank in sketch.rank(ordered[end])] == [(rank, rank) for rank in truths]


def test_the_profile_has_the_published_nominal_sizes():
    sketch = req_of(np.arange(2**20))
    levels = sketch.compactors()
    assert [level.nominal_size for level in levels] == [192] * 5 + [144] * 5 + [96] * 2 + [72] * 2
    assert sum(level.items << level.lg_weight for level in levels) == sketch.n


def test_nans_are_skipped_and_counted():
    sketch = req_of([1, np.nan, 3])
    sketch.update(np.nan)
    sketch.merge(req_of([np.nan]))
    assert (sketch.n, sketch.skipped, sketch.min, sketch.max) == (2, 3, 1, 3)
    assert req_of([np.nan]).to_bytes() == ReqSketch().to_bytes()


@pytest.mark.parametrize("value", [1e39, -1e39, np.inf, 10**39, 10**400], ids=range(5))
def test_a_value_beyond_float32_is_refused_and_nothing_of_its_list_is_added(value):
    sketch = ReqSketch()
    for add in (sketch.update, lambda value: sketch.update_many([1, value])):
        with pytest.raises(ValueError, match="beyond float32"):
            add(value)
    assert sketch.is_empty


@pytest.mark.parametrize("value", ["1.5", None, b"1", [1.0], 1j], ids=repr)
def test_what_is_not_a_number_is_a_type_error(value):
    with pytest.raises(TypeError):
        ReqSketch().update(value)
    for values in ([value], [1.0, value]):
        with pytest.raises(TypeError):
            ReqSketch().update_many(values)


def test_an_iterator_is_taken_a_block_at_a_time():
    sketch = ReqSketch()
    sketch.update_many(sketch.n for _ in range(200_000))
    assert sketch.n == 200_000 and sketch.max > 100_000


@pytest.mark.parametrize("k", [2, 13, 1026, -4, 12.0, None])
def test_a_bad_k_is_refused(k):
    with pytest.raises(ValueError, match=f"k must be an even number from 4 to 1024, got {k}"):
        ReqSketch(k)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: ReqSketch().quantile(0.5), "empty"),
        (lambda: ReqSketch().rank(1), "empty"),
        (lambda: ReqSketch().min, "empty"),
        (lambda: req_of([1]).quantile(99), "from 0 to 1, got 99"),
        (lambda: req_of([1]).quantile([0.5, np.nan]), "from 0 to 1, got nan"),
        (lambda: req_of([1]).rank(np.nan), "NaN has no rank"),
        (lambda: req_of([1]).cdf([2, 1]), "rise"),
        (lambda: req_of([1]).rank_bounds(0.5, sigmas=0), "sigmas"),
        (lambda: req_of([1]).merge(req_of([1], high_rank_accuracy=False)), "high-rank .* low-rank"),
    ],
)
def test_a_question_with_no_answer_says_why(ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask()


def test_a_sketch_can_merge_itself():
    sketch = req_of(VALUES)
    sketch.merge(sketch)
    assert sketch.n == ReqSketch.from_bytes(sketch.to_bytes()).n == 2 * len(VALUES)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda sketch: pickle.loads(pickle.dumps(sketch))])
@pytest.mark.parametrize("count", [0, 3, 7000])
def test_a_copy_goes_on_like_the_original_and_apart_from_it(duplicate, count):
    original = req_of([*VALUES[:count], *[np.nan] * bool(count)], k=20, high_rank_accuracy=False)
    twin = duplicate(original)
    twin.update_many(VALUES)
    assert original.n == count
    original.update_many(VALUES)
    assert (twin.to_bytes(), twin.skipped) == (original.to_bytes(), original.skipped)


def test_it_prints_its_range_and_settings():
    assert repr(req_of([1, 2, 3])).startswith("<ReqSketch of 3 values: min=1 median=2 max=3 retained=3 k=12")
    assert repr(ReqSketch()).startswith("<ReqSketch of 0 values")


def test_threads_may_share_a_sketch():
    sketch = ReqSketch()

    def add_and_read(_):
        sketch.update_many(VALUES)
        sketch.merge(req_of([0]))
        return sketch.quantile(0.5)

    with ThreadPoolExecutor(4) as pool:
        assert np.abs(list(pool.map(add_and_read, range(40)))).max() < 15
    assert ReqSketch.from_bytes(sketch.to_bytes()).n == 40 * (len(VALUES) + 1)
