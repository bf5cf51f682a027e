"""What a partition's checkpoint remembers of input that a metric has missed."""

from streamsketch._config import parse_pipeline
from streamsketch._ingest.coverage import Coverage
from streamsketch._records.meta import IngestCheckpoint
from streamsketch._time import DAY_MS, START_OF_TIME

NOW_MS = 100 * DAY_MS
READ = IngestCheckpoint(position=10, events=10, newest_ms=DAY_MS, metrics=("users",))


def defined(topic="a", **metrics):
    text = f'name = "t"\ninput.topics = ["{topic}"]\nwindows = {{ size = "1d", grace = "0s" }}\n'
    for name, settings in {"users": "", **metrics}.items():
        text += f'[metrics.{name}]\ntype = "theta"\nfield = "user"\n{settings}\n'
    return parse_pipeline(text).definition


WITHOUT_AGAIN = defined(again="").model_copy(update={"retired": ("again",)})


def of(checkpoint, definition):
    return Coverage("a", checkpoint, definition, defined(), NOW_MS)


def saved(coverage, **fields):
    return READ.model_copy(update={"metrics": coverage.metrics, "missed": tuple(coverage.missed)} | fields)


def test_a_hole_ends_with_the_events_after_it():
    coverage = of(READ, defined())
    coverage.note_hole("deleted", 20, NOW_MS)
    coverage.note_read(30, (5 * DAY_MS, 6 * DAY_MS), NOW_MS)
    assert list(coverage.gaps()) == [("users", "deleted", DAY_MS, 6 * DAY_MS)]


def test_the_next_owner_can_tell_where_a_hole_ends():
    coverage = of(READ, defined())
    coverage.note_hole("deleted", 20, NOW_MS)
    coverage = of(saved(coverage, position=20), defined())
    coverage.note_read(20, None, NOW_MS)
    coverage.note_read(30, (5 * DAY_MS, 6 * DAY_MS), NOW_MS)
    assert list(coverage.gaps()) == [("users", "deleted", DAY_MS, 6 * DAY_MS)]


def test_a_late_event_after_a_hole_says_nothing_of_where_it_ends():
    coverage = of(READ, defined())
    coverage.note_hole("deleted", 20, NOW_MS)
    coverage.note_read(21, (5, 6), NOW_MS)
    assert list(coverage.gaps()) == [("users", "deleted", DAY_MS, NOW_MS)]


def test_gaps_outlast_their_topic():
    coverage = of(READ, defined(again=""))
    coverage.note_hole("unreadable", 20, NOW_MS)
    assert len(gaps := list(coverage.gaps())) == 3
    assert list(of(saved(coverage), defined("b", again="")).gaps()) == gaps


def test_a_metric_added_after_a_topic_was_replaced_lacks_that_topic():
    gaps = of(READ, defined("b", again="", other='topics = ["c"]')).gaps()
    assert list(gaps) == [("again", "began", START_OF_TIME, DAY_MS + 1)]


def test_a_metric_that_moves_to_another_topic_misses_nothing_in_the_old_one():
    coverage = of(READ.model_copy(update={"metrics": ("users", "again")}), defined(again='topics = ["b"]'))
    coverage.note_read(30, (5 * DAY_MS, 6 * DAY_MS), NOW_MS)
    assert not list(coverage.gaps())


def test_a_metric_that_left_before_a_partition_was_first_read_misses_all_of_it():
    coverage = of(IngestCheckpoint(position=0, metrics=("users",)), WITHOUT_AGAIN)
    coverage.note_read(30, (5 * DAY_MS, 6 * DAY_MS), NOW_MS)
    assert list(coverage.gaps()) == [("again", "out", 5 * DAY_MS, 6 * DAY_MS)]


def test_a_metric_that_came_and_went_between_two_checkpoints_misses_what_was_before():
    assert ("again", "began", START_OF_TIME, DAY_MS + 1) in of(READ, WITHOUT_AGAIN).gaps()


def test_a_new_metric_misses_the_dead_letters_whatever_their_times():
    gaps = of(READ.model_copy(update={"dead_letters": 1}), defined(again="")).gaps()
    assert list(gaps) == [("again", "began", START_OF_TIME, NOW_MS)]


def test_events_refused_as_too_old_stay_missed_under_a_longer_retention():
    coverage = of(READ, defined(users='retention = "3d"'))
    for now_ms in (NOW_MS, NOW_MS + DAY_MS):
        coverage.note_expired(["users"], now_ms)
    assert list(of(saved(coverage), defined()).gaps()) == [("users", "expired", START_OF_TIME, 98 * DAY_MS)]
