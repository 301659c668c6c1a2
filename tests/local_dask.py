"""A Dask cluster on loopback."""

import subprocess
import sys
from pathlib import Path

from distributed import Client

_ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class LocalDask:
    """A real scheduler and real workers, each a process."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self.processes = folder, list[subprocess.Popen[bytes]]()
        self._start("scheduler", "--port", str(port))
        file = str(folder / "scheduler.json")
        self.client = Client(scheduler_file=file, set_as_default=False, timeout=60)
        self.address = self.client.scheduler.address
        self.workers = dict[str, subprocess.Popen[bytes]]()

    def _start(self, role: str, *options: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", "scheduler.json"]
        command += [*_ON_LOOPBACK, *options]
        self.processes.append(
            subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        )
        return self.processes[-1]

    def staff(self, count: int) -> None:
        while len(self.workers) < count:
            name = f"worker-{len(self.processes)}"
            self.workers[name] = self._start("worker", "--name", name, "--no-nanny", "--nthreads=1")
        self.client.wait_for_workers(count, timeout=120)

    def close(self) -> None:
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()
