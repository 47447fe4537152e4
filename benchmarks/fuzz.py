"""Fuzzes each parser that we wrote with atheris, under a cap on memory and time.

A finding is any error but a stated refusal, a warning, a sample that is not finite or missing, or an input
that takes too much time or memory. It is saved in the folder, and `--replay FILE` runs it again.
"""

import argparse
import math
import os
import re
import resource
import signal
import subprocess
import sys
import time
import warnings
from binascii import crc_hqx
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

MEMORY_MB = 1024
CPU_S_PER_INPUT = 10
CPU_S_PER_PROCESS = 150
"""Under atheris a process grows by some hundred bytes for each input, so a new one takes over the corpus."""
MAX_INPUT_BYTES = 65_536
TARGETS = ("scp", "text", "edf", "cardiosoft", "schiller", "fhir", "hl7v2", "dicom", "aecg", "muse", "sierra")


def seeds(target: str) -> list[bytes]:
    """Returns the smallest sound files of a format, in its main variants."""
    from pydicom import uid

    from tests.support import ecg_files, export_files, hl7_messages, scp_files

    counts = ecg_files.recording(length=200, leads=ecg_files.EIGHT)
    twelve, group = ecg_files.recording(length=200), ecg_files.dicom_group(counts, 100)
    title = [["Patient ID", "P1"], ["Sampling rate: 100 Hz"], ["Date: 2026-01-02"], ["Age", "55"]]
    writers: dict[str, Callable[[], list[bytes | str]]] = {
        "scp": lambda: [
            scp_files.scp(counts, 100, coding="plain", differences=0, version=10),
            scp_files.scp(counts, 100, coding="custom", language=7, tags={4: b"7\0\1", 34: bytes(4)}),
            scp_files.scp(counts, 100, beats=(48, 128), factor=4),
            scp_files.scp_record({12: scp_files.long_term_section(counts, 100)}, 30),
        ],
        "text": lambda: [
            export_files.text(counts, 100, separator=";", mark=",", title=title),
            export_files.text(counts, 100, unit="uV", separator=" ", in_rows=True, heading="{}[{}]"),
        ],
        "edf": lambda: [
            export_files.edf(counts, 100, annotations=[(1, "Lead off")]).replace(b"EDF+C", b"EDF+D"),
            export_files.edf(counts, 100, kind="BDF"),
        ],
        "cardiosoft": lambda: [export_files.cardiosoft(counts, 100, turns=each) for each in (0, 1, 100)],
        "schiller": lambda: [export_files.schiller(counts, 100)],
        "fhir": lambda: [
            ecg_files.fhir_json(counts, 100, bundled=True),
            ecg_files.fhir_xml(counts, 100, release=5),
            export_files.fhir_holding(scp_files.scp(counts, 100), subject={"identifier": {"value": "P1"}}),
        ],
        "hl7v2": lambda: [
            hl7_messages.message(hl7_messages.chapter7(hl7_messages.counts())),
            hl7_messages.message(hl7_messages.pcd(hl7_messages.counts())),
            hl7_messages.message([hl7_messages.ed(scp_files.scp(counts, 100, tags={5: b""}))]),
        ],
        "dicom": lambda: [
            ecg_files.dicom(group, syntax=syntax, delimited=syntax.is_implicit_VR)
            for syntax in uid.UncompressedTransferSyntaxes
        ],
        "aecg": lambda: [
            ecg_files.aecg(counts, 100),
            ecg_files.aecg(counts, 100, relative=True, clocks="sets"),
        ],
        "muse": lambda: [ecg_files.muse(counts, 100)],
        "sierra": lambda: [
            ecg_files.sierra(twelve, 100, storage=each) for each in ("XLI", "Base64", "Plain")
        ],
    }
    return [each.encode() if isinstance(each, str) else each for each in writers[target]()]


def with_scp_checksums(data: bytes) -> bytes:
    """Mends a record's length and CRCs, which would otherwise stop nearly every input at the door."""
    record, at = bytearray(data), 6
    while 16 <= (size := int.from_bytes(record[at + 4 : at + 8], "little")) <= len(record) - at:
        record[at : at + 2] = crc_hqx(record[at + 2 : at + size], 0xFFFF).to_bytes(2, "little")
        at += size
    record[2:6] = len(record).to_bytes(4, "little")
    record[:2] = crc_hqx(record[2:], 0xFFFF).to_bytes(2, "little")
    return bytes(record)


def checker(target: str) -> Callable[[bytes], None]:
    """Returns the function to fuzz. It calls the reader itself, since `readers.read` hides crashes."""
    import numpy as np

    from ecgderive_plugins.readers import unreadable
    from ecgderive_schemas import EcgDeriveError

    reader = import_module(f"ecgderive_plugins.readers.{target}")

    def check(data: bytes) -> None:
        data = with_scp_checksums(data) if target == "scp" else data
        if not reader.accepts(data):
            unreadable.refusal(data)
            return
        with warnings.catch_warnings(action="error"):
            for name in ("read", "patient_of", "notices"):
                try:
                    answer = getattr(reader, name, lambda _: ())(data)
                    if name == "read":
                        assert not np.isinf(answer.samples_uv).any()
                        assert answer.digest
                    elif name == "notices":
                        list(answer)
                except EcgDeriveError as refusal:
                    if "failed unexpectedly" in str(refusal):  # in an embedded file
                        raise

    return check


class TooSlow(BaseException):
    """Not an `Exception`, which a reader might catch."""


def with_cpu_limits(check: Callable[[bytes], None], seconds: float) -> Callable[[bytes], None]:
    """Limits each input and the whole run in CPU time, so that a busy machine shortens neither."""

    def too_slow(*_: object) -> None:
        raise TooSlow

    def limited(data: bytes) -> None:
        signal.setitimer(signal.ITIMER_PROF, CPU_S_PER_INPUT)
        check(data)
        signal.setitimer(signal.ITIMER_PROF, 0)
        if time.process_time() > end:
            os.kill(os.getpid(), signal.SIGUSR1)  # libFuzzer prints its totals, and ends

    end = time.process_time() + seconds
    signal.signal(signal.SIGPROF, too_slow)
    return limited


def fuzz(target: str, folder: Path, seconds: int) -> None:
    """Runs libFuzzer in this process, which it ends."""
    import atheris

    with atheris.instrument_imports(include=["ecgderive_plugins"]):
        check = checker(target)
    (corpus := folder / target).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(target)):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = {
        "rss_limit_mb": MEMORY_MB,
        "malloc_limit_mb": MEMORY_MB,
        "timeout": 3600,  # by the wall clock, for a hang inside C code
        "max_len": MAX_INPUT_BYTES,
        "artifact_prefix": f"{corpus}-",
        "print_final_stats": 1,
    }
    flags = (f"-{name}={value}" for name, value in options.items())
    atheris.Setup([sys.argv[0], str(corpus), *flags], with_cpu_limits(check, seconds))
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=TARGETS, help=f"any of {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=600, help="of CPU, for each parser")
    parser.add_argument(
        "--folder", type=Path, default=Path(".venv/fuzz"), help="for corpora, logs and findings"
    )
    parser.add_argument("--replay", type=Path, help="a finding to run again")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.replay:
        check = checker(options.replay.name.partition("-")[0])
        return with_cpu_limits(check, options.seconds)(options.replay.read_bytes())
    if options.here:
        return fuzz(options.targets[0], options.folder, options.seconds)
    options.folder.mkdir(parents=True, exist_ok=True)
    failures = 0
    for target in options.targets:
        log, before = options.folder / f"{target}.log", resource.getrusage(resource.RUSAGE_CHILDREN)
        rounds, code = math.ceil(options.seconds / CPU_S_PER_PROCESS), 0
        arguments = [target, "--here", f"--seconds={options.seconds // rounds}", f"--folder={options.folder}"]
        with log.open("w") as file:
            for _ in range(rounds):
                command = [sys.executable, "-m", "benchmarks.fuzz", *arguments]
                code = code or subprocess.call(command, stdout=file, stderr=file)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        runs = re.findall(r"number_of_executed_units: (\d+)", log.read_text(errors="replace"))
        outcome = f"a finding: see {log}" if code else "no finding"
        print(f"{target:11} {sum(map(int, runs)):>9,} inputs {cpu_s:5.0f} s of CPU  {outcome}", flush=True)
        failures += bool(code)
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
