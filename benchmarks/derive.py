"""CPU per ECG of `ecgderive derive` beside the baseline, on the same files in one run.

python -m benchmarks.derive
"""

import resource
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import baseline
from ecgderive.batch import runner
from ecgderive.batch.output_folder import OutputFolder
from ecgderive.runtime.memory import tune_for_deriving
from ecgderive_schemas import OutputOptions
from ecgderive_schemas.quality import Thresholds
from tests.support.service import run_command

COMPARED, BLOCK, BATCH = 100, 10, 1000


def cpu_ms(work, path):
    began = time.process_time()
    work(path)
    return (time.process_time() - began) * 1000


def main(folder):
    paths = baseline.write_files(folder / "in", range(BATCH))
    deriver, output_folder = (
        runner.FileDeriver(None, None, None, Thresholds(), OutputOptions()),
        OutputFolder(folder / "one"),
    )

    def ours(path):
        ((result, files, _),) = deriver.derive(path)
        assert len(files) == 4, result.reason
        output_folder.put(path, result, files)

    ours(paths[-1])
    tune_for_deriving()
    baseline.process(paths[-1])
    ours_ms, theirs_ms = 0, 0
    # In alternating blocks, so that a change in the machine's load falls on both.
    for at in range(0, COMPARED, BLOCK):
        ours_ms += sum(cpu_ms(ours, path) for path in paths[at : at + BLOCK]) / COMPARED
        theirs_ms += sum(cpu_ms(baseline.process, path) for path in paths[at : at + BLOCK]) / COMPARED
    print(f"ms of CPU: baseline {theirs_ms:.0f}, ours {ours_ms:.1f}, {theirs_ms / ours_ms:.1f}x less")

    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    run_command("derive", folder / "in", "--out", folder / "all")
    seconds, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    each_ms = (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) * 1000 / BATCH
    print(f"the whole command, {BATCH} files: {BATCH / seconds:.0f} a second, {each_ms:.1f} ms of CPU each")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
