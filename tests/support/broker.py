"""Real Kafka for tests, as a context manager. tools/kafka.py describes the arguments."""

from tests.support.maven import require_java
from tools import kafka


def running_broker(folder, properties=None, listeners=None, **options):
    require_java()
    return kafka.Broker(folder, properties, listeners, **options)
