"""Small mosaik simulators. The source can also run as a process of its own."""

import os
import time
from pathlib import Path

import mosaik_api_v3


class Source(mosaik_api_v3.Simulator):
    """Gives 10 in each step, and from the fifth on has the fault that it is told."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Source": model}})

    def init(self, sid, time_resolution=1.0, fault=None, pid_file="source.pid"):
        self.fault = fault
        Path(pid_file).write_text(str(os.getpid()))
        return self.meta

    def create(self, num, model):
        return [{"eid": "source", "type": model}]

    def step(self, now, inputs, max_advance):
        fault = self.fault if now >= 3600 else None
        if fault == "dies":
            os._exit(1)
        if fault == "hangs":
            time.sleep(60)
        self.value = float("nan") if fault == "nan" else 10.0
        return now + 900

    def get_data(self, outputs):
        return {"source": {"value": self.value}}


class Log(mosaik_api_v3.Simulator):
    """Appends what it gets to the dict that it is given, by source and attribute."""

    def __init__(self):
        model = {"public": True, "any_inputs": True, "params": [], "attrs": []}
        super().__init__({"type": "time-based", "models": {"Log": model}})

    def init(self, sid, time_resolution=1.0, note=None):
        self.note = note
        return self.meta

    def create(self, num, model):
        return [{"eid": "log", "type": model}]

    def step(self, now, inputs, max_advance):
        for attribute, sources in inputs["log"].items():
            for source, value in sources.items():
                self.note(source.partition(".")[2], attribute, value)
        return now + 900


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Source())
