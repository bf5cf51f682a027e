from streamsketch._config.windows import Windows
from streamsketch._records.meta import IngestCheckpoint, WindowCheckpoint
from streamsketch._records.partials import Progress
from streamsketch._time import START_OF_TIME
from streamsketch._window.watermarks import PipelineWatermark, SourceWatermark

NOW = 600_000


def source():
    return SourceWatermark(Windows(size="1m", grace="10s", idle="30s"), IngestCheckpoint(position=0), NOW)


def after(*progress, partitions=2):
    watermark = PipelineWatermark(WindowCheckpoint(position=0))
    for partition, watermark_ms in progress:
        watermark.observe(Progress("events", partition, watermark_ms, {"events": partitions}))
    return watermark.watermark_ms


def test_a_source_trails_its_newest_event_by_the_grace():
    watermark = source()
    watermark.observe(129_000, True, NOW)
    assert watermark.watermark_ms == 60_000
    watermark.observe(130_000, True, NOW)
    watermark.observe(5, True, NOW)
    assert watermark.watermark_ms == 120_000


def test_a_silent_source_follows_the_clock_once_idle():
    watermark = source()
    watermark.observe(None, False, NOW + 29_999)
    assert watermark.watermark_ms == START_OF_TIME
    watermark.observe(None, False, NOW + 30_000)
    assert watermark.watermark_ms == NOW


def test_a_source_with_a_backlog_is_never_idle():
    watermark = source()
    watermark.observe(70_000, True, NOW)
    watermark.observe(70_000, True, NOW + 3_600_000)
    assert watermark.watermark_ms == 60_000


def test_a_partition_that_has_not_spoken_is_waited_for():
    assert after((0, 120_000)) == START_OF_TIME


def test_the_slowest_partition_leads_and_the_watermark_never_goes_back():
    assert after((0, 120_000), (1, 60_000)) == 60_000
    assert after((0, 120_000), (1, 180_000), (1, 60_000)) == 120_000
