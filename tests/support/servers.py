"""`serve` and `demo` in processes of their own."""

import re

from tests.support.command import STREAMSKETCH
from tools.processes import Child


class Server(Child):
    def __init__(self, log, *arguments, port=0, program=STREAMSKETCH, **options):
        super().__init__([*program, *map(str, arguments), "--port", str(port)], log, **options)
        try:
            self.wait_until(self._address)
        except BaseException:
            self.kill()
            raise
        self.url, self.port = self._address().group(0, 1)

    def _address(self):
        return re.search(r"http://127\.0\.0\.1:([0-9]+)(?=\s)", self.output())
