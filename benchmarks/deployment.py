"""Runs deploy/Dockerfile and deploy/compose.yaml where there is no Docker engine. Needs root and debootstrap.

A minimal Debian with its own Python stands in for the base image, and `chroot` for each container. This
host's PostgreSQL, Redis and Orthanc stand in for their images. All share one empty network namespace.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import yaml

from ecgderive.demo import cart
from tests.support import feed
from tests.support.needs import ROOT, tool
from tests.support.orthanc import Orthanc, only_loopback
from tests.support.servers import Postgres, accepts_connections
from tests.support.waiting import wait_for

DEPLOY = ROOT / "deploy"
SECRETS = {"DATABASE_PASSWORD": "a trial's database", "ORTHANC_PASSWORD": "trial"}
_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"
_POSTGRES_PORT, _DICOM_PORT, _HL7_PORT, _PACS_PORT = 5432, 11112, 2575, 4242


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin"})
    workdir: str = "/"
    user: str = "0"
    entrypoint: list = field(default_factory=list)

    def command(self, arguments, environment):
        """Returns the command line that runs a program as a container would, with no capabilities to gain."""
        variables = [f"{name}={value}" for name, value in (self.environment | environment).items()]
        mounts = f"mount -t proc proc {self.root}/proc && mount -t tmpfs tmpfs {self.root}/dev/shm"
        inside = ["chroot", f"--userspec={self.user}:{self.user}", str(self.root)]
        program = [
            "setpriv",
            "--no-new-privs",
            "env",
            "-i",
            f"--chdir={self.workdir}",
            *variables,
            *arguments,
        ]
        return ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "sh", *inside, *program]


def base_image(root):
    packages = "--include=python3,python3-venv,python-is-python3"
    command = [tool("debootstrap", "debootstrap"), "--variant=minbase", packages, "bookworm", root]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    shutil.copy(_AUTHORITIES, root / "authorities.crt")
    return root


def build(folder):
    """Carries out the Dockerfile's steps, and returns the last stage."""
    base, stages, image = base_image(folder / "base"), {}, None
    for line in (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").splitlines():
        verb, _, rest = line.partition(" ")
        if verb in ("", "#", "VOLUME", "EXPOSE", "CMD"):
            continue
        print(verb, " ".join(rest.split())[:90], flush=True)
        words = shlex.split(rest)
        if verb == "FROM":
            image = stages[words[-1]] = Image(folder / f"stage{len(stages)}")
            subprocess.run(["cp", "--archive", base, image.root], check=True)
        elif verb == "WORKDIR":
            image.workdir = rest
            (image.root / rest[1:]).mkdir(parents=True, exist_ok=True)
        elif verb == "COPY":
            origin = stages[words.pop(0).removeprefix("--from=")].root if "--from" in rest else ROOT
            target = image.root / str(Path(image.workdir, words[-1]))[1:]
            subprocess.run(
                ["cp", "--archive", *(f"{origin}/{each}" for each in words[:-1]), target], check=True
            )
        elif verb == "RUN":
            command = image.command(["sh", "-c", rest], {"PIP_CERT": "/authorities.crt"})
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        elif verb == "ENV":
            pairs = (each.replace("$PATH", image.environment["PATH"]).split("=", 1) for each in words)
            image.environment |= dict(pairs)
        elif verb == "USER":
            image.user = rest
        else:
            assert verb == "ENTRYPOINT", f"{verb} is not carried out here"
            image.entrypoint = json.loads(rest)
    return image


def start_postgres(closed, environment):
    postgres = closed(Postgres(port=_POSTGRES_PORT))
    user, password = environment["POSTGRES_USER"], environment["POSTGRES_PASSWORD"].replace("'", "''")
    postgres.execute(f"CREATE ROLE {user} LOGIN PASSWORD '{password}'")
    postgres.execute(f"CREATE DATABASE {user} OWNER {user}")
    rules = "host all test 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
    Path(postgres.value("SHOW hba_file")).write_text(rules)
    postgres.value("SELECT pg_reload_conf()")


def start_orthanc(closed, folder, environment):
    """Turns the variables into settings, as Orthanc's image does."""
    settings = {"DicomPort": _PACS_PORT, "AuthenticationEnabled": True}
    for name, value in environment.items():
        if name.startswith("ORTHANC__"):
            value = value.replace("/scripts", str(DEPLOY / "orthanc")).replace('"dicom"', '"127.0.0.1"')
            settings[name[9:].title().replace("_", "")] = json.loads(value) if value[0] in "[{" else value
    orthanc = closed(Orthanc(folder / "orthanc", **settings))
    orthanc.http.auth = httpx.BasicAuth("orthanc", SECRETS["ORTHANC_PASSWORD"])
    return orthanc


def compose_up(image, folder, stack):
    def closed(server):
        return stack.enter_context(closing(server))

    def start(command, **options):
        process = subprocess.Popen(command, **options)
        stack.callback(lambda: process.terminate() or process.wait(30))
        return process

    def filled(environment):
        pattern = r"\$\{(\w+):\?[^}]*\}"
        return {name: re.sub(pattern, lambda m: SECRETS[m[1]], value) for name, value in environment.items()}

    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    (image.root / "etc/hosts").write_text(f"127.0.0.1 localhost {' '.join(services)}\n")
    start_postgres(closed, filled(services["postgres"]["environment"]))
    start(services["redis"]["command"], cwd=folder, stdout=subprocess.DEVNULL)
    orthanc = start_orthanc(closed, folder, filled(services["orthanc"]["environment"]))
    ours = {name: each for name, each in services.items() if "build" in each}
    environment = filled(services["worker"]["environment"])
    roles = [
        start(image.command([*image.entrypoint, *each["command"]], filled(each["environment"])))
        for each in ours.values()
    ]

    health = image.command(services["web"]["healthcheck"]["test"][1:], environment)
    wait_for(
        lambda: accepts_connections(_DICOM_PORT) and accepts_connections(_HL7_PORT), "the listeners", 300
    )
    wait_for(lambda: subprocess.run(health, capture_output=True).returncode == 0, "the health check", 300)
    orthanc.upload(feed.dicom_ecg("THROUGH-ORTHANC"))
    assert cart.send_mllp(feed.hl7_ecg("BY-HL7"), _HL7_PORT) == "AA"
    wait_for(lambda: len(orthanc.get("/instances")) == 8, "two ECGs and their objects in Orthanc", 300)
    for arguments in (["check"], ["backup", "trial.backup"], ["storage", "verify"]):
        subprocess.run(image.command([*image.entrypoint, *arguments], environment), check=True)
    for process in roles:
        process.terminate()
    assert [process.wait(30) for process in roles] == [0] * len(roles)
    print(f"{', '.join(ours)} ran as user {image.user}, delivered both ECGs, and stopped cleanly.")


if __name__ == "__main__":
    os.umask(0o022)
    with TemporaryDirectory() as scratch:
        built = build(Path(scratch))
        with only_loopback(), ExitStack() as running:
            compose_up(built, Path(scratch), running)
