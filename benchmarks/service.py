"""The whole service between DCMTK's storescu and storescp. Needs root, to keep them on loopback.

python -m benchmarks.service speed [--external] [--ecgs 2000]
python -m benchmarks.service memory [--ecgs 10000]
"""

import argparse
import os
import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from sqlalchemy import func, select, text

from benchmarks import baseline
from ecgderive.runtime.cores import cores
from ecgderive.store.models import Delivery, Job, SourceBytes, StoredOutput, StoredResult
from tests.support.needs import tool
from tests.support.orthanc import Orthanc, only_loopback
from tests.support.servers import Postgres, Redis, Server, accepts_connections, free_port
from tests.support.service import Service, pacs_destination, run_command
from tests.support.waiting import wait_for

_LONG_S = 3600
_NO_DELAY = {**os.environ, "TCP_NODELAY": "1"}
"""Without this DCMTK waits about 40 ms on every object, and the benchmark would measure that."""
_PLAIN_FORWARDING = "function OnStoredInstance(id) SendToModality(id, 'sink') end"
"""Orthanc's quickest rule. The one in deploy/ does more, so as to lose nothing."""


class StoreScp(Server):
    def __init__(self, folder, *options):
        folder.mkdir()
        self.folder, self.port = folder, free_port()
        self._run(tool("storescp", "dcmtk"), *options, "--output-directory", folder, self.port, env=_NO_DELAY)
        wait_for(lambda: accepts_connections(self.port), "storescp")

    def count(self):
        return sum(1 for _ in self.folder.iterdir())


def storescu(port, paths):
    command = [tool("storescu", "dcmtk"), "--required", "127.0.0.1", str(port), *paths]
    subprocess.run(command, check=True, env=_NO_DELAY)


def wait_until_delivered(service, count):
    def done():
        time.sleep(0.2)
        with service.database.read() as session:
            unfinished = session.scalar(select(Job.id).where(Job.due_at.is_not(None)).limit(1))
            unsent = session.scalar(select(Delivery.id).where(Delivery.status == "pending").limit(1))
            return (
                not unfinished and not unsent and session.scalar(select(func.count(StoredResult.id))) == count
            )

    wait_for(done, "every delivery", _LONG_S)


def by_process(service, measure):
    return {
        name: [measure(psutil.Process(pid)) for pid in pids] for name, pids in service.processes().items()
    }


def cpu_s(service):
    return {name: sum(each) for name, each in by_process(service, lambda p: sum(p.cpu_times()[:2])).items()}


def start(folder, closed, pacs, external):
    return closed(
        Service(
            folder,
            database_url=external and closed(Postgres()).new_database(),
            broker_url=external and closed(Redis()).url,
            destinations=[pacs_destination(pacs.port)],
            hold_same_samples=False,
        )
    ).start()


def speed(folder, closed, ecgs, external):
    paths = baseline.write_files(folder / "in", range(ecgs))
    began = time.perf_counter()
    run_command("derive", folder / "in", "--out", folder / "derived")
    alone = ecgs / (time.perf_counter() - began)
    print(f"`derive --out` alone on {cores()} cores: {alone:.1f} a second")

    pacs = closed(StoreScp(folder / "pacs"))
    service = start(folder, closed, pacs, external)
    before, began = cpu_s(service), time.perf_counter()
    storescu(service.settings.dicom.port, paths)
    wait_until_delivered(service, ecgs)
    rate = ecgs / (time.perf_counter() - began)
    print(f"service: {rate:.1f} a second, {rate / alone:.2f} of that; {pacs.count()} objects arrived")
    each_ms = {name: round((total - before[name]) * 1000 / ecgs, 1) for name, total in cpu_s(service).items()}
    print(f"ms of CPU per ECG: {each_ms}")
    with service.database.read() as session:
        size = (
            "pg_database_size(current_database())"
            if external
            else "page_count * page_size FROM pragma_page_count, pragma_page_size"
        )
        print(f"database: {session.scalar(text(f'SELECT {size}')) / ecgs / 1000:.0f} kB per ECG")
        for table in (SourceBytes, StoredOutput):
            sizes = session.execute(select(func.sum(table.size), func.sum(func.length(table.content)))).one()
            print(
                "  {}: {:.0f} kB, stored in {:.0f}".format(
                    table.__tablename__, *(each / ecgs / 1000 for each in sizes)
                )
            )

    paced = baseline.write_files(folder / "paced", range(ecgs, ecgs + 300))
    began = time.perf_counter()
    for number, path in enumerate(paced):
        time.sleep(max(began + number * 3 / rate - time.perf_counter(), 0))
        storescu(service.settings.dicom.port, [path])
    offered = len(paced) / (time.perf_counter() - began)
    wait_until_delivered(service, ecgs + len(paced))
    with service.database.read() as session:
        query = select(Job.received_at, Delivery.delivered_at).join(
            Delivery, Delivery.result_id == Job.result_id
        )
        rows = session.execute(query.where(Job.id > ecgs, Delivery.status == "delivered")).all()
    middle, high, worst = np.percentile([(end - start).total_seconds() for start, end in rows], [50, 95, 100])
    print(f"latency at {offered:.1f} a second: median {middle:.2f}, p95 {high:.2f}, worst {worst:.2f} s")
    service.stop()

    sink = closed(StoreScp(folder / "sink"))
    rule, modalities = folder / "forward.lua", {"sink": ["SINK", "127.0.0.1", sink.port]}
    rule.write_text(_PLAIN_FORWARDING)
    orthanc = closed(Orthanc(folder / "orthanc", LuaScripts=[str(rule)], DicomModalities=modalities))
    began = time.perf_counter()
    storescu(orthanc.port, paths)
    wait_for(lambda: time.sleep(0.2) or sink.count() == ecgs, "Orthanc", _LONG_S)
    print(
        f"Orthanc storing and forwarding the same files: {ecgs / (time.perf_counter() - began):.1f} a second"
    )


def memory(folder, closed, ecgs, external):
    service = start(folder, closed, closed(StoreScp(folder / "pacs", "--ignore")), external)
    pids, step = service.processes(), ecgs // 10
    for done in range(step, ecgs + 1, step):
        storescu(
            service.settings.dicom.port, baseline.write_files(folder / str(done), range(done - step, done))
        )
        wait_until_delivered(service, done)
        print(
            f"{done:6} ECGs, MB resident: {by_process(service, lambda p: round(p.memory_info().rss / 1e6))}"
        )
    assert service.processes() == pids, "a process was replaced, so these figures would hide a leak"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "memory"])
    parser.add_argument("--ecgs", type=int)
    parser.add_argument("--external", action="store_true", help="PostgreSQL and Redis")
    given = parser.parse_args()
    run, default = (speed, 2000) if given.what == "speed" else (memory, 10_000)
    with only_loopback(), TemporaryDirectory() as scratch, ExitStack() as stack:
        run(
            Path(scratch),
            lambda each: stack.enter_context(closing(each)),
            given.ecgs or default,
            given.external,
        )
