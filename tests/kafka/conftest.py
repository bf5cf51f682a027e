import pytest

from streamsketch._config.kafka import Kafka
from tests.support.deployment import Deployment


@pytest.fixture
def kafka(broker):
    return Kafka(bootstrap_servers=broker.bootstrap_servers)


@pytest.fixture
def deployment(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployed:
        yield deployed
