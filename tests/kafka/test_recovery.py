"""Workers that die, freeze, come and go. Theta hides duplicates, so these judge by count()."""

import shutil
import threading
from contextlib import contextmanager
from itertools import count

from streamsketch import ThetaSketch
from tests.support.deployment import USERS, event, frozen

BATCH = 500


@contextmanager
def traffic(deployment, partitions):
    """Distinct users, until the block ends. Gives the list of their names."""
    sent, stop = [], threading.Event()

    def send():
        for batch in count():
            users = [f"u{batch}-{number}" for number in range(BATCH)]
            deployment.send([event(user, f"/{batch % 7}") for user in users], partition=batch % partitions)
            sent.extend(users)
            if stop.wait(0.05):
                return

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def wait_for_more(worker, sent):
    """Until events sent after this call have been counted."""
    wanted = len(sent) + 2 * BATCH
    worker.wait(lambda: (worker.answer("count(users)") or 0) >= wanted)


def test_count_is_exact_after_a_kill_a_join_a_freeze_and_a_leave(deployment):
    deployment.admin("create", deployment.events, 4, {})
    with traffic(deployment, 4) as sent:
        first = deployment.worker()
        wait_for_more(first, sent)
        first.kill()
        first = deployment.worker(state_dir=first.state_dir)
        wait_for_more(first, sent)
        second = deployment.worker().wait_ready()
        wait_for_more(second, sent)
        with frozen(first):
            wait_for_more(second, sent)
        wait_for_more(first, sent)
        assert second.stop() == 0
        wait_for_more(first, sent)
    first.wait_count(len(sent))
    undisturbed = ThetaSketch()
    undisturbed.update_many(user for user in sent if int(user[1:].split("-")[0]) % 7 == 0)
    undisturbed.rebuild()
    assert first.answer('users{page="/0"}') == undisturbed.estimate
    assert first.stop() == 0
    assert "Traceback" not in first.output() + second.output()


def test_workers_resume_where_they_were_without_group_offsets_or_a_store(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann"), event("bob")])
    worker.wait_count(2)
    deployment.send([event("bob")])
    worker.wait_until(lambda: deployment.group_offsets("ingest") == {0: 3, 1: 0})
    assert worker.stop() == 0
    deployment.delete_group("ingest")
    deployment.delete_group("window")
    assert deployment.group_offsets("ingest") == {}
    deployment.send([event("ann")])
    assert deployment.worker().wait_count(4).answer("users") == 2


def test_a_stale_a_torn_and_a_deleted_store_are_each_brought_up_to_date(deployment, tmp_path):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann")])
    worker.wait_count(1).stop()
    stale = shutil.copytree(worker.state_dir, tmp_path / "stale")
    deployment.send([event("bob")])
    deployment.worker(state_dir=worker.state_dir).wait_count(2).stop()

    deployment.send([event("cat")])
    deployment.worker(state_dir=stale).wait_count(3).stop()

    store = stale / f"{deployment.name}.db"
    store.write_bytes(store.read_bytes()[:10_000])
    deployment.send([event("dan")])
    worker = deployment.worker(state_dir=stale).wait_count(4)

    store.unlink()
    deployment.send([event("eve")])
    assert worker.wait_count(5).answer("users") == 5


def test_deleted_input_is_reported_with_its_size(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann")])
    worker.wait_count(1).stop()
    deployment.send([event(f"u{number}") for number in range(10)])
    deployment.delete_records(deployment.events, before=8)
    worker = deployment.worker().wait_count(4)
    assert "7 offsets (1 to 7) were deleted before they were read" in worker.output()
    assert worker.metric("lost_offsets_total") == 7


def test_a_new_publisher_goes_on_from_the_last_revision(deployment):
    deployment.configure(USERS + '[queries.all]\nexpr = "users"')

    def published():
        return [(result["revision"], result["estimate"]) for result in deployment.documents("results")]

    worker = deployment.worker().wait_ready()
    deployment.send([event("ann")])
    worker.wait(published).stop()
    worker = deployment.worker().wait_ready()
    deployment.send([event("bob")])
    worker.wait(lambda: len(published()) > 1)
    assert published() == [(1, 1), (2, 2)]


def test_damaged_and_foreign_records_are_set_aside_and_a_newer_one_stops_the_worker(deployment):
    worker = deployment.worker().wait_ready()
    for suffix in ("partials", "snapshots", "meta"):
        for partition in (0,) if suffix == "meta" else (0, 1):
            deployment.send([b"\xff not ours"], deployment.topic(suffix), partition, key=b'["window",0]')
    deployment.send([event("ann")])
    worker.wait_count(1).wait(lambda: worker.metric(f'set_aside_total{{topic="{deployment.topic("partials")}"}}') == 2)
    assert [letter["reason"] for letter in deployment.documents("dead-letters")] == ["damaged_record"] * 2
    assert worker.metric(f'set_aside_total{{topic="{deployment.topic("meta")}"}}') == 1
    worker.stop()

    worker = deployment.worker().wait_count(1)
    assert worker.metric(f'set_aside_total{{topic="{deployment.topic("snapshots")}"}}') == 1
    deployment.send([b'{"v": 2}'], deployment.topic("partials"))
    assert worker.process.wait(60) == 1
    assert "format version 2, and this release reads up to 1: upgrade streamsketch" in worker.output()
    assert "Traceback" not in worker.output()
