"""What the release pickled loads today. A pickle names the private module of its class, which must stay importable."""

import pickle

import pytest

from tests.release.programs import pickles, surface
from tests.support.release import differences


def load(text):
    return pickle.loads(bytes.fromhex(text))


@pytest.mark.parametrize("kind", pickles.SAMPLES)
def test_a_pickle_holds_what_it_held(release, kind):
    made = release.call(pickles.make, kind)
    assert made
    for name, sample in made.items():
        assert differences(sample["value"], pickles.describe(load(sample["pickle"])), name) == []


@pytest.mark.parametrize("kind", ["theta", "req"])
def test_an_unpickled_sketch_goes_on_as_the_original_did(release, kind):
    for name, sample in release.call(pickles.make, kind).items():
        assert sample["updated"] != sample["value"]
        assert differences(sample["updated"], pickles.describe(pickles.updated(load(sample["pickle"]))), name) == []


def test_a_pickled_class_or_function_is_the_public_one_of_today(release):
    references = release.call(pickles.make_references, list(release.call(surface.names)))
    assert references
    assert {path: load(text) for path, text in references.items()} == {path: pickles.named(path) for path in references}
