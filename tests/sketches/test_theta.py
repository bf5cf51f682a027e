import copy
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamsketch import ThetaSketch
from tests.support.sketches import THETA_MAX, rebuilt_theta_of, theta_of

ALGORITHMS = ["quickselect", "kmv", "alpha"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_up_to_k_items_are_counted_exactly(algorithm):
    sketch = theta_of([*range(64), *range(64)], k=64, algorithm=algorithm)
    assert (sketch.estimate, sketch.theta, sketch.retained, sketch.bounds()) == (64, 1, 64, (64, 64))


def test_quickselect_lowers_theta_just_past_15_eighths_of_k():
    sketch = theta_of(range(7680))
    assert sketch.theta == 1
    sketch.update(-1)
    assert sketch.retained == 4096 and sketch.theta < 1


def test_kmv_always_holds_the_k_smallest_hashes():
    sketch = ThetaSketch(k=16, algorithm="kmv")
    for count in range(1, 300):
        sketch.update(count)
        hashes = [*theta_of(range(1, count + 1))._hashes.tolist(), *[THETA_MAX] * 16]
        assert (sketch._hashes.tolist(), sketch._theta_int) == (hashes[: min(16, count)], hashes[16])


def test_alpha_uses_its_own_estimator_only_while_live():
    sketch = rebuilt_theta_of(np.arange(100_000), algorithm="alpha")
    standard = sketch.retained / sketch.theta
    assert sketch.estimate == pytest.approx(4096 / sketch.theta) != standard
    for other in (sketch.compact(), sketch | ThetaSketch(), ThetaSketch.from_bytes(sketch.to_bytes())):
        assert other.estimate == standard


def test_a_rebuilt_sketch_does_not_depend_on_order():
    shuffles = [np.random.default_rng(seed).permutation(100_000) for seed in range(5)]
    (data,) = {rebuilt_theta_of(items).to_bytes() for items in shuffles}
    assert round(ThetaSketch.from_bytes(data).estimate) == 98046


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("p", [1, 0.3])
def test_neither_batching_nor_reading_changes_a_sketch(algorithm, p):
    items = np.random.default_rng(0).integers(0, 2000, 5000)
    watched = ThetaSketch(32, p, algorithm)
    for item in items.tolist():
        watched.update(item)
        assert ThetaSketch.from_bytes(watched.to_bytes()).retained == watched.retained
    whole = theta_of(items, k=32, p=p, algorithm=algorithm)
    assert (watched.to_bytes(), watched.estimate) == (whole.to_bytes(), whole.estimate)


def test_an_item_that_sampling_turns_away_still_ends_emptiness():
    sketch = ThetaSketch(p=0.01)
    assert (sketch.is_empty, sketch.theta, sketch.bounds(), len(sketch.to_bytes())) == (True, 1, (0, 0), 8)
    sketch.update(1)
    assert (sketch.is_empty, sketch.estimate, len(sketch.to_bytes())) == (False, 0, 24)
    assert sketch.bounds()[1] > 300


def test_a_stored_sketch_goes_on_as_if_never_stored():
    resumed = ThetaSketch.from_bytes(rebuilt_theta_of(range(5000)).to_bytes())
    resumed.update_many(range(2500, 7000))
    resumed.rebuild()
    assert resumed.to_bytes() == rebuilt_theta_of(range(7000)).to_bytes()


def test_a_stored_sketch_gets_a_k_that_holds_it_or_the_one_given():
    data = theta_of(np.arange(500_000), k=65536).to_bytes()
    assert ThetaSketch.from_bytes(data).k == 65536
    smaller = ThetaSketch.from_bytes(data, k=64)
    smaller.update_many(np.arange(600_000))
    smaller.rebuild()
    assert smaller.to_bytes() == rebuilt_theta_of(np.arange(600_000), k=64).to_bytes()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda sketch: pickle.loads(pickle.dumps(sketch))])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("count", [0, 20, 1000])
def test_a_copy_goes_on_like_the_original_and_apart_from_it(duplicate, algorithm, count):
    original = theta_of(range(count), k=32, p=0.5, algorithm=algorithm, hash="xxh3", seed=7)
    before, twin = original.to_bytes(), duplicate(original)
    twin.update_many(range(5000))
    assert original.to_bytes() == before
    original.update_many(range(5000))
    assert (repr(twin), twin.to_bytes()) == (repr(original), original.to_bytes())


def test_it_prints_its_size_and_settings():
    assert repr(theta_of(range(3))).startswith("<ThetaSketch of 3 exactly: retained=3 theta=1 k=4096")
    assert "about 98046 (95070 to 101092)" in repr(rebuilt_theta_of(np.arange(100_000)))


@pytest.mark.parametrize(
    "setting",
    [
        *({"k": k} for k in (8, 100, 2**27, -16, 2**70, 16.0, "16", None)),
        *({"p": p} for p in (0, -1, 1.01, float("nan"), 1e-30)),
        *({"seed": seed} for seed in (-1, 2**64, 1.5, None)),
        {"algorithm": "hll"},
        {"hash": "md5"},
    ],
    ids=repr,
)
def test_a_bad_setting_is_named_with_its_value(setting):
    ((name, value),) = setting.items()
    with pytest.raises(ValueError, match=f"^{name} must be") as refusal:
        ThetaSketch(**setting)
    assert repr(value) in str(refusal.value)


def test_the_largest_k_starts_small():
    assert sys.getsizeof(theta_of(range(3), k=2**26)) < 300 < sys.getsizeof(theta_of(range(300)))


def test_a_signal_interrupts_a_long_iterable():
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    sketch = ThetaSketch()
    with pytest.raises(KeyboardInterrupt):
        sketch.update_many(range(2**30))
    assert sketch.estimate < 2**29
    signal.signal(signal.SIGVTALRM, previous)


def test_threads_may_share_a_sketch():
    sketch, parts = ThetaSketch(k=65536), np.array_split(np.arange(2_000_000), 40)

    def add_and_read(part):
        sketch.update_many(part)
        sketch.update(int(part[0]))
        return (sketch | sketch).estimate

    with ThreadPoolExecutor(4) as pool:
        assert min(pool.map(add_and_read, parts)) >= 50_000
    sketch.rebuild()
    assert sketch.to_bytes() == rebuilt_theta_of(np.arange(2_000_000), k=65536).to_bytes()
