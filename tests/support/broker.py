"""Real Kafka for tests, as a context manager. devtools/kafka.py describes the arguments."""

from devtools import kafka
from tests.support.maven import require_java


def running_broker(folder, properties=None, listeners=None, **options):
    require_java()
    return kafka.Broker(folder, properties, listeners, **options)
