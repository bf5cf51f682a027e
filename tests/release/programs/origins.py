"""Where the running version's code comes from."""

import importlib
import sys


def files_of_loaded_modules():
    for name in ("streamsketch", "streamsketch_agents.client", "streamsketch_agents.topics"):
        importlib.import_module(name)
    return [module.__file__ for name, module in sys.modules.items() if name.startswith("streamsketch")]
