"""datasketches-java as a judge. It alone has Alpha, updatable images, and REQ with a large k."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from streamsketch import ReqSketch, ThetaSketch
from tests.support.maven import compiled
from tests.support.sketches import req_of, theta_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def java():
    class_path = compiled([Path(__file__).with_name("Judge.java")], "org.apache.datasketches:datasketches-java:7.0.1")
    command = ["java", "--add-modules=jdk.incubator.foreign", "-XX:TieredStopAtLevel=1", "-cp", class_path, "Judge"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as judge:

        def ask(*words):
            print(*words, file=judge.stdin, flush=True)
            return judge.stdout.readline().split()

        yield ask


def read_theta(text):
    return ThetaSketch.from_bytes(bytes.fromhex(text))


@pytest.mark.parametrize("algorithm", ["quickselect", "alpha"])
@pytest.mark.parametrize("p", [1, 0.3])
@pytest.mark.parametrize("count", [0, 1, 100, 512, 513, 2000, 100_000])
def test_java_makes_the_same_theta_sketch_and_we_read_its_every_form(java, algorithm, p, count):
    estimate, *forms, union_state, union_result = java("make-theta", algorithm.upper(), 512, p, count)
    ours = theta_of(np.arange(count), k=512, p=p, algorithm=algorithm)
    assert ours.estimate == pytest.approx(float(estimate), rel=1e-14)
    assert {read_theta(form).to_bytes() for form in forms} == {ours.to_bytes()}
    assert read_theta(union_state).to_bytes() == read_theta(union_result).to_bytes()

    resumed = read_theta(forms[-1])
    for sketch in (resumed, ours):
        sketch.update_many(np.arange(200_000))
    assert (repr(resumed), resumed.to_bytes()) == (repr(ours), ours.to_bytes())


@pytest.mark.parametrize("algorithm", ["quickselect", "kmv", "alpha"])
@pytest.mark.parametrize(("count", "p"), [(0, 1), (1, 1), (1, 0.01), (1, 0.5), (100, 1), (100_000, 1)])
@pytest.mark.parametrize("compressed", [False, True])
def test_java_reads_our_theta_bytes(java, algorithm, count, p, compressed):
    ours = theta_of(np.arange(1, count + 1), algorithm=algorithm, p=p).compact()
    estimate, retained, empty = java("read-theta", ours.to_bytes(compressed).hex())
    assert float(estimate) == pytest.approx(ours.estimate, rel=1e-14)
    assert (int(retained), empty == "true") == (ours.retained, ours.is_empty)


@pytest.mark.parametrize("count", [1, 100])
def test_java_refuses_xxh3(java, count):
    assert " ".join(java("read-theta", theta_of(range(count), hash="xxh3").to_bytes().hex())).count("Seed Hash")


@pytest.mark.parametrize("k", [4, 12, 256, 1024])
@pytest.mark.parametrize("high", [True, False])
@pytest.mark.parametrize("count", [0, 1, 4, 5, 100, 100_000])
def test_java_and_we_give_the_same_answers_from_either_sides_req_bytes(java, k, high, count):
    ours = req_of(np.arange(count) * 7919 % 100003, k=k, high_rank_accuracy=high)
    (theirs,) = java("make-req", k, high, count)
    for data in (ours.to_bytes(), bytes.fromhex(theirs)):
        sketch = ReqSketch.from_bytes(data)
        answers = [*sketch.quantile([0.07, 0.5, 0.99]), sketch.rank(50_000)] if count else []
        expected = [count, sketch.retained, k, *answers, count + 10_000]
        assert [float(word) for word in java("read-req", data.hex())] == expected
        assert (sketch.k, sketch.high_rank_accuracy) == (k, high)
