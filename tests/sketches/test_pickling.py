"""What the library hands back or raises must survive the way home from a worker process."""

import pickle

import pytest

from streamsketch import ReqSketch, evaluate


def test_compactors_are_pickled():
    sketch = ReqSketch()
    sketch.update_many(range(1000))
    assert pickle.loads(pickle.dumps(sketch.compactors())) == sketch.compactors() != []


def test_an_error_in_an_expression_is_pickled():
    with pytest.raises(ValueError, match="column 5") as refusal:
        evaluate("a & ", {})
    loaded = pickle.loads(pickle.dumps(refusal.value))
    assert (type(loaded), str(loaded), loaded.column) == (refusal.type, str(refusal.value), 5)
