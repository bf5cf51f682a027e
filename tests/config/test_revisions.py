"""How one definition follows another."""

import pytest

from streamsketch._config import parse_pipeline
from streamsketch._config.queries import StandingQuery
from streamsketch._config.revisions import NOTICE_MS, announcements, deletions, revise
from streamsketch._errors import UsageError
from streamsketch._time import DAY_MS, START_OF_TIME

NOW_MS = 20_000 * DAY_MS


def config(*metrics, retention=None, k=4096):
    text = 'name = "t"\ninput.topics = ["events"]\n[windows]\nsize = "1d"\n'
    text += f'retention = "{retention}"\n' if retention else ""
    text += "".join(f'[metrics.{name}]\ntype = "theta"\nfield = "user"\nk = {k}\n' for name in ("users", *metrics))
    return parse_pipeline(text).definition


def after(*configs, at_once=False):
    """The last revision, when workers start with these in turn, an hour apart."""
    current, history = configs[0], []
    for hour, wanted in enumerate(configs[1:], 1):
        is_last = hour == len(configs) - 1
        revision = revise(current, wanted, NOW_MS + hour * 3_600_000, "", history, at_once and is_last)
        history += [current] * bool(revision.changes)
        current = revision.definition
    return revision


def days_kept(definition, now_ms):
    edge_ms = definition.kept_from_ms("users", now_ms)
    return None if edge_ms == START_OF_TIME else (now_ms - edge_ms) // DAY_MS


def test_changes_are_named_key_by_key_and_take_the_next_number():
    revision = after(config("old"), config("new", retention="30d", k=16384))
    assert revision.definition.number == 2
    assert sorted(revision.changes) == [
        "adds metrics.new",
        "changes metrics.users.k from 4096 to 16384",
        'changes windows.retention from unset to "30d"',
        "removes metrics.old",
    ]


def test_the_same_config_again_is_no_new_definition():
    revision = after(config("a"), config(), config())
    assert (revision.definition.number, revision.changes, revision.stale_warning) == (2, [], None)


def test_a_stale_config_adds_and_removes_nothing_else():
    revision = after(config("old"), config("new", k=16384), config("old"))
    assert set(revision.definition.live_metrics) == {"users", "old", "new"}
    assert revision.definition.metrics["users"].k == 16384
    assert "equals definition 1" in revision.stale_warning and "removes metrics.new" in revision.stale_warning


def test_apply_goes_back_on_purpose():
    revision = after(config(), config("new"), config(), at_once=True)
    assert (list(revision.definition.live_metrics), revision.stale_warning) == (["users"], None)


def test_a_shorter_retention_waits_a_day():
    definition = after(config(retention="365d"), config(retention="2d")).definition
    due_ms = definition.since_ms + NOTICE_MS
    assert (days_kept(definition, due_ms - 1), days_kept(definition, due_ms)) == (365, 2)
    assert len(list(announcements(definition, {"users": NOW_MS - 30 * DAY_MS}, due_ms - 1))) == 1
    assert not list(announcements(definition, {"users": NOW_MS}, due_ms - 1))
    assert not list(announcements(definition, {"users": NOW_MS - 30 * DAY_MS}, due_ms))


def test_another_change_does_not_cut_the_notice_short():
    definition = after(config(), config(retention="2d"), config("new", retention="1d")).definition
    assert [days_kept(definition, NOW_MS + hours * 3_600_000) for hours in (24, 25, 26)] == [None, 2, 1]


def test_the_earlier_config_cancels_the_deletion():
    definition = after(config(retention="365d"), config(retention="2d"), config(retention="365d")).definition
    assert (days_kept(definition, NOW_MS + 9 * DAY_MS), definition.holds) == (365, ())


def test_a_stale_config_never_shortens_retention():
    definition = after(config(retention="2d"), config(retention="365d"), config(retention="2d")).definition
    assert days_kept(definition, NOW_MS + 9 * DAY_MS) == 365


def test_a_querys_results_get_notice_too():
    def publishing(retention):
        query = StandingQuery.model_validate({"expr": "users"} | ({"retention": retention} if retention else {}))
        return config().model_copy(update={"queries": {"all": query}})

    kept, brief = publishing(None), publishing("13m")
    waiting = after(kept, brief).definition
    due_ms = waiting.since_ms + NOTICE_MS
    assert [waiting.results_kept_from_ms("all", at) for at in (due_ms - 1, due_ms)] == [START_OF_TIME, due_ms - 780_000]
    assert "will delete the results of all" in next(announcements(waiting, {}, NOW_MS))
    assert "the results of all" in next(deletions(kept, after(kept, brief, at_once=True).definition, {}, NOW_MS))
    assert after(kept, brief, kept).definition.results_kept_from_ms("all", due_ms) == START_OF_TIME


@pytest.mark.parametrize(("retention", "days"), [("1mo", 31), ("13mo", 397), ("1y", 366), ("2y", 732)])
def test_months_and_years_are_taken_at_their_longest(retention, days):
    assert days_kept(config(retention=retention), NOW_MS) == days


def test_a_window_size_is_still_no_year():
    with pytest.raises(UsageError, match=r"windows\.size"):
        parse_pipeline('name = "t"\nwindows.size = "1y"\n[metrics.users]\ntype = "theta"\nfield = "user"\n')
