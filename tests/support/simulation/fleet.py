"""Keeps one worker in each slot of the plan's layout, starting another when it exits or is killed."""

import shutil
from functools import partial

from tests.support.simulation.machine import DAMAGES, WorkerProcess


class Fleet:
    def __init__(self, run):
        self._run = run
        self._started = []
        self._old_stores = []
        self.pipelines = [run.plan.pipeline for _ in run.plan.layout]
        self.running = {}
        self.restarts = True

    @property
    def is_whole(self):
        return len(self.running) == len(self.pipelines) and not any(
            each.frozen or each.skew_ms for each in self.running.values()
        )

    def tasks(self):
        return [task for process in self._started for task in process.tasks()]

    def start(self, slot, folder):
        if not self.restarts:
            return
        run, roles = self._run, self._run.plan.layout[slot]
        pipeline, skew_ms = run.faults.slips_at_start(slot, self.pipelines[slot])
        process = WorkerProcess(f"worker {slot}", run.new_cluster(), pipeline, roles, folder, run.checker.ask, skew_ms)
        process.before_step = partial(run.faults.maybe_strike_worker, slot)
        process.task.add_done_callback(partial(self._exited, slot, process))
        self.running[slot] = process
        self._started.append(process)
        run.note(f"{process.name} starts: {', '.join(roles)}")

    async def stop(self, slot):
        if process := self.running.get(slot):
            process.signal_stop()
            await process.exit()

    def kill(self, slot):
        remains = self._run.new_folder()
        self.running.pop(slot).kill(remains)
        self._restart_later(slot, remains)

    def _exited(self, slot, process, task):
        error = None if task.cancelled() else task.exception()
        if process.alive:
            del self.running[slot]
            if error or process.tasks() or process.cluster.open_clients:
                self._run.errors.append(error or AssertionError(f"{process.name} left behind: {process.tasks()}"))
            self._restart_later(slot, process.folder)

    def _restart_later(self, slot, folder):
        if not self.restarts:
            return
        run, random = self._run, self._run.random
        if self._old_stores and random.random() < 0.15:
            run.faults.note("stale store", slot)
            folder = shutil.copytree(random.choice(self._old_stores), run.new_folder())
        elif folder.exists() and random.random() < 0.3:
            self._old_stores.append(shutil.copytree(folder, run.new_folder()))
        if random.random() < 0.3:
            damage = random.choice(list(DAMAGES))
            run.faults.note(damage, slot)
            DAMAGES[damage](folder, random)
        run.loop.later(random.uniform(0, random.choice((1, 1, 8))), self.start, slot, folder)
