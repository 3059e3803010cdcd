"""Machines made of Linux namespaces, on a bridge of their own with no route out.

Each has its own network, host name, process table, accounts and home folder. Nothing is named
on the real machine: when a machine's first process ends, the kernel removes all of it, and that
process ends with the test run, however that ends.
"""

import json
import os
import shlex
import site
import stat
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
from lab import wait_for

import hflbed

USER, UID, HOME = "lab", 4242, "/run/home"
ADDRESSES = {
    "control": "10.77.0.1",
    "one": "10.77.0.11",
    "two": "10.77.0.12",
    "three": "10.77.0.13",
}
PATH = f"{HOME}/bin:/usr/sbin:/usr/bin:/sbin:/bin"
ENVIRONMENT = {"TMPDIR": f"{HOME}/tmp", "OMP_NUM_THREADS": "1", "PATH": PATH}
TIMEOUT_S = 240


# Slowly: these conditions run commands or read records beside a timed run.
wait_until = partial(wait_for, timeout_s=TIMEOUT_S, poll_s=0.2)


def read_lines(path):
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


def _share_python():
    """Commands that show this Python to the machine's user, though it may lie in root's home."""
    wanted = {sys.prefix, sys.base_prefix, Path(hflbed.__file__).parents[1]}
    hidden = {}
    for path in sorted(Path(path).resolve() for path in wanted):
        closed = [p for p in path.parents if not p.stat().st_mode & stat.S_IXOTH]
        if closed:
            hidden[path] = closed[-1]
    for index, path in enumerate(hidden):
        yield ["mount", "--mkdir", "--rbind", path, f"/run/kept/{index}"]
    for folder in set(hidden.values()):
        yield ["mount", "-t", "tmpfs", "-o", "mode=755", "none", folder]
    for index, path in enumerate(hidden):
        yield ["mount", "--mkdir", "--rbind", f"/run/kept/{index}", path]


class Machine:
    def __init__(self, name, root):
        self.name, self.address = name, ADDRESSES[name]
        self.home = root / name
        self._children = []
        self.write("tmp/.keep", "")
        commands = [
            ["hostname", name],
            ["ip", "link", "set", "lo", "up"],
            ["mount", "-t", "tmpfs", "-o", "mode=755", "none", "/run"],
            ["mkdir", "/run/sshd"],
            ["mount", "--mkdir", "--bind", self.home, HOME],
            *(["mount", "--bind", root / f, f"/etc/{f}"] for f in ("passwd", "group", "hosts")),
            *_share_python(),
        ]
        script = "".join(f"{shlex.join(map(str, command))}\n" for command in commands)
        spaces = ["--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._unshare = subprocess.Popen(
            ["unshare", *spaces, "bash", "-ec", f"{script}echo up; cat; exit"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._unshare.stdout.readline() == b"up\n", f"could not make the machine {name}"
        self.pid = psutil.Process(self._unshare.pid).children()[0].pid

    def close(self):
        self._unshare.stdin.close()
        for child in self._children:
            child.wait(TIMEOUT_S)
        self._unshare.wait(TIMEOUT_S)
        self._unshare.stdout.close()

    def write(self, name, text, mode=0o644):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)
        for part in (Path(name), *Path(name).parents):
            os.chown(self.home / part, UID, UID)

    def replace(self, file, old, new):
        """Change one of this machine's files in /etc."""
        self.write(f"etc/{file}", self.run("cat", f"/etc/{file}").replace(old, new))
        self.run("mount", "--bind", f"{HOME}/etc/{file}", f"/etc/{file}", root=True)

    def network(self, command):
        subprocess.run(["nsenter", "-t", str(self.pid), "--net", *command.split()], check=True)

    def start(self, *command, root=False, env=None, folder=HOME, output=subprocess.PIPE):
        who = [] if root else ["--setuid", str(UID), "--setgid", str(UID)]
        enter = ["nsenter", "-t", str(self.pid), "--net", "--mount", "--uts", "--pid", *who]
        child = subprocess.Popen(
            [*enter, "env", f"--chdir={folder}", *map(str, command)],
            env=ENVIRONMENT | {"HOME": HOME} | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        self._children.append(child)
        return child

    def run(self, *command, status=0, **options):
        return finish(self.start(*command, **options), status)

    def processes(self):
        """What the machine's user is running."""
        own, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                here = Path(f"/proc/{process.pid}/ns/pid").readlink() == own
                if here and process.uids().real == UID and process.status() != "zombie":
                    found.append(process)
        return found


def finish(child, status=0):
    output, _ = child.communicate(timeout=TIMEOUT_S)
    assert child.returncode == status, output
    return output


class Campus:
    """A controller, which also holds the bridge, and three hosts."""

    def __init__(self, root, stack):
        self.root = root
        for name, line in {
            "passwd": f"{USER}:*:{UID}:{UID}::{HOME}:/bin/bash",
            "group": f"{USER}:x:{UID}:",
        }.items():
            (root / name).write_text(f"{line}\n{Path('/etc', name).read_text()}")
        names = {"localhost": "127.0.0.1", **ADDRESSES}
        (root / "hosts").write_text("".join(f"{at} {name}\n" for name, at in names.items()))
        self.machines = {}
        for name in ADDRESSES:
            self.machines[name] = Machine(name, root)
            stack.callback(self.machines[name].close)
        self.control, *self.hosts = self.machines.values()
        self.control.network("ip link add bridge0 up type bridge")
        self.control.network(f"ip address add {self.control.address}/24 dev bridge0")
        for host in self.hosts:
            pair = f"type veth peer name eth0 netns {host.pid}"
            self.control.network(f"ip link add to-{host.name} master bridge0 up {pair}")
            host.network(f"ip address add {host.address}/24 dev eth0")
            host.network("ip link set eth0 up")

    def daemon(self, machine, *command):
        with (self.root / f"{machine.name}-{Path(command[0]).name}.log").open("w") as log:
            machine.start(*command, root=True, output=log)

    def start_ssh(self):
        keygen = ("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f")
        self.control.write(".ssh/config", "Host first\n  HostName one\n")
        self.control.run(*keygen, ".ssh/id_ed25519")
        known = []
        for host in self.hosts:
            public = (self.control.home / ".ssh/id_ed25519.pub").read_text()
            host.write(".ssh/authorized_keys", public)
            key = self.root / f"{host.name}.key"
            subprocess.run([*keygen, key], check=True)
            known.append(f"{host.name} {Path(f'{key}.pub').read_text()}")
            # With no route out, pip on a host can only find its packages already installed.
            variables = ENVIRONMENT | {"PYTHONPATH": site.getsitepackages()[0], "PIP_NO_INDEX": 1}
            config = self.root / f"{host.name}.sshd"
            config.write_text(
                f"HostKey {key}\nUsePAM no\nPasswordAuthentication no\n"
                "Subsystem sftp internal-sftp\n"
                f"SetEnv {' '.join(f'{name}={value}' for name, value in variables.items())}\n"
            )
            self.daemon(host, "/usr/sbin/sshd", "-D", "-e", "-f", config)
            log = self.root / f"{host.name}-sshd.log"
            wait_until(lambda log=log: "listening" in log.read_text(), "sshd", timeout_s=60)
        self.control.write(".ssh/known_hosts", "".join(known))

    def write_yaml(self, name, value):
        self.control.write(name, json.dumps(value))

    def start_deploy(self, *arguments, **options):
        return self.control.start(sys.executable, "-m", "hflbed", "deploy", *arguments, **options)

    def deploy(self, *arguments, status=0, **options):
        return finish(self.start_deploy(*arguments, **options), status)

    def rounds_on(self, host):
        """The records of a run that is still going, read from its cloud's own disk."""
        files = list(host.home.glob(".hflbed/*/*/run/rounds.jsonl"))
        return read_lines(files[0]) if files else []

    def assert_idle(self):
        def idle():
            return not any(machine.processes() for machine in self.machines.values())

        wait_until(idle, "every process to end", timeout_s=20)
