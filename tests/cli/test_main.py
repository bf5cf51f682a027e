import asyncio
import subprocess
import sys

import pytest
from aiokafka.errors import KafkaError

from streamsketch_agents._cli.kafka_loop import run_on_kafka
from tests.support.command import run


def test_unknown_command_is_a_wrong_call():
    assert "No such command" in run("frobnicate", status=2).stderr


def test_help_loads_nothing_heavy():
    program = (
        "import sys; from streamsketch_agents._cli.main import main; main(['--help'], standalone_mode=False);"
        "print({'numpy', 'pydantic', 'faust', 'aiokafka', 'aiohttp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("set()\n")


@pytest.mark.parametrize(("error", "is_logged"), [(KafkaError, False), (KeyError, True)])
def test_only_kafkas_repeated_errors_leave_no_traceback(caplog, error, is_logged):
    async def drop_a_failed_future():
        asyncio.Future().set_exception(error())

    run_on_kafka(drop_a_failed_future())
    assert ("never retrieved" in caplog.text) == is_logged
