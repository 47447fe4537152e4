"""Real PostgreSQL, Redis and S3 servers of a test's own, on loopback, that it may kill."""

import json
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import boto3
import botocore.config
import botocore.exceptions
import psycopg
import redis

from tests.support.needs import seaweedfs, tool
from tests.support.waiting import wait_for


def free_port():
    """Below the range of outgoing connections, which could take the port while its server is down.

    Each pytest worker has a band of its own.
    """
    for port in _candidates:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no free port is left")


_band = 12_000 + 2_000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10)
_candidates = (_band + (os.getpid() * 97 + step) % 2_000 for step in range(20_000))


def accepts_connections(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


class Server:
    process = None

    def _run(self, *command, **options):
        self.process = subprocess.Popen(
            [*map(str, command)], **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
        )

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    close = kill


class Redis(Server):
    """It keeps nothing on disk, so every start is empty."""

    def __init__(self):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        self._run(
            tool("redis-server", "redis-server"), "--bind", "127.0.0.1", "--port", self.port, "--save", ""
        )
        wait_for(lambda: accepts_connections(self.port), "Redis")

    def flush(self):
        with redis.Redis.from_url(self.url) as client:
            client.flushall()


class SeaweedFS(Server):
    """An S3 server that checks signatures. Its clients need `ENVIRONMENT`."""

    ENVIRONMENT = {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "a secret for tests",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }

    def __init__(self, folder):
        self._program, self._folder = seaweedfs(), folder
        folder.mkdir(parents=True)
        key, secret, region, _ = self.ENVIRONMENT.values()
        user = {
            "name": "test",
            "credentials": [{"accessKey": key, "secretKey": secret}],
            "actions": ["Admin"],
        }
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        parts = ("master", "volume", "filer", "s3")
        self._ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
        self._endpoint = f"http://127.0.0.1:{self._ports['s3.port']}"
        quick = botocore.config.Config(retries={"total_max_attempts": 1}, read_timeout=2)
        self.client = boto3.Session(key, secret, region_name=region).client(
            "s3", endpoint_url=self._endpoint, config=quick
        )
        self.start()

    def start(self):
        options = {
            **self._ports,
            "dir": self._folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "s3.ip.bind": "127.0.0.1",
            "s3.config": self._folder / "s3.json",
            "s3.port.iceberg": 0,
            "master.telemetry": "false",
            "master.electionTimeout": "1s",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 100,
        }
        flags = (f"-{name}={value}" for name, value in options.items())
        self._run(self._program, "server", "-s3", *flags, cwd=self._folder)
        wait_for(self._takes_objects, "SeaweedFS", 90)

    def _takes_objects(self):
        with suppress(botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError):
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket="ecgs")
            return self.client.put_object(Bucket="ecgs", Key="probe", Body=bytes(5000))
        return False

    def new_url(self):
        return f"s3://ecgs/{uuid4().hex}?endpoint_url={self._endpoint}"


class Postgres(Server):
    def __init__(self, folder=None, *, settings=(), primary=None, port=None):
        """`settings` are like `fsync=on`. With a `primary`, this is its standby."""
        self._settings = [word for each in settings for word in ("-c", each)]
        newest = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))[-1:]
        self._bin = Path(newest[0] if newest else tool("initdb", "postgresql")).parent
        self._folder = Path(tempfile.mkdtemp(prefix="postgres-", dir=folder))
        self._as = {"cwd": "/"}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid}
        self.port = port or free_port()
        if primary:
            self.follow(primary)
            return
        options = ("--auth=trust", "--username=test", "--encoding=UTF8", "--no-sync")
        subprocess.run(
            [self._bin / "initdb", *options, self._folder], check=True, capture_output=True, **self._as
        )
        self.start()

    def start(self):
        options = ("-h", "127.0.0.1", "-p", self.port, "-k", "", *self._settings)
        self._run(self._bin / "postgres", "-D", self._folder, *options, **self._as)
        wait_for(self.answers, "PostgreSQL")

    def follow(self, primary):
        """Discards this server's data, and starts it as a standby."""
        for each in self._folder.iterdir():
            shutil.rmtree(each) if each.is_dir() else each.unlink()
        source = ("--host=127.0.0.1", f"--port={primary.port}", "--username=test")
        options = ("--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest")
        command = [self._bin / "pg_basebackup", *source, *options, f"--pgdata={self._folder}"]
        subprocess.run(command, check=True, capture_output=True, **self._as)
        self.start()

    def execute(self, statement):
        with self._connect() as connection:
            connection.execute(statement)

    def value(self, statement):
        with self._connect() as connection:
            return connection.execute(statement).fetchone()[0]

    def start_if_ended(self):
        wait_for(lambda: self.process.poll() is not None or self.answers(), "PostgreSQL to recover or end")
        if self.process.poll() is not None:
            self.start()

    def _connect(self):
        return psycopg.connect(
            host="127.0.0.1", port=self.port, user="test", dbname="postgres", autocommit=True
        )

    def answers(self):
        with suppress(psycopg.OperationalError), self._connect():
            return True
        return False

    def new_database(self):
        name = f"test_{uuid4().hex}"
        self.execute(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://test@127.0.0.1:{self.port}/{name}"

    def configure(self, url, setting):
        """Sets a default of the database at `url`, for its new connections."""
        self.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET {setting}")

    def kill(self):
        """An immediate shutdown: the next start has to recover from the write-ahead log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self._folder)


class PgBouncer(Server):
    """In transaction mode, with one server connection that all clients share."""

    def __init__(self, postgres):
        self.port = free_port()
        self._config = tempfile.NamedTemporaryFile("w", suffix=".ini")  # noqa: SIM115
        self._config.write(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=test\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        )
        self._config.flush()
        user = ("--user", "nobody") if os.geteuid() == 0 else ()
        self._run(tool("pgbouncer", "pgbouncer"), *user, self._config.name)
        wait_for(lambda: accepts_connections(self.port), "PgBouncer")
        self._direct = f":{postgres.port}/"

    def url_for(self, direct_url):
        return direct_url.replace(self._direct, f":{self.port}/")

    def close(self):
        self.kill()
        self._config.close()
