"""Runs the playbooks on an inventory's hosts, and returns what each host answered."""

import importlib.util
import json
import locale
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hflbed.deploy.ansible.inventory import Inventory
from hflbed.deploy.ansible.requests import REPLY_MARK
from hflbed.errors import InputError, RunError

PLAYBOOKS = Path(__file__).with_name("playbooks")
SSH_OPTIONS = ("BatchMode=yes", "ServerAliveInterval=10", "ServerAliveCountMax=3")
CLOSE_TIMEOUT_S = 10.0
MAX_FORKS = 32

Variables = Mapping[str, Mapping[str, str | list[str]]]  # by host


class Answer(NamedTuple):
    host: str
    problem: str | None
    reply: dict[str, Any]


class _Literal(str):
    """Text that Ansible must not treat as a template."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(_Literal, lambda dumper, text: dumper.represent_scalar("!unsafe", text))


def _literal(value: str | list[str]) -> _Literal | list[_Literal]:
    return _Literal(value) if isinstance(value, str) else [_Literal(item) for item in value]


class Ansible:
    """`scratch` is a private folder with a short path, as it holds ssh's sockets."""

    def __init__(self, scratch: Path) -> None:
        if importlib.util.find_spec("ansible") is None:
            raise InputError("named hosts need Ansible: pip install 'hflbed[ansible]'")
        self._scratch = scratch

    def close(self) -> None:
        """End the shared ssh connections, which would otherwise linger."""
        for control in (self._scratch / "ssh").glob("*"):
            command = ["ssh", "-F", "none", "-O", "exit", "-S", str(control), "unused"]
            with suppress(subprocess.TimeoutExpired):
                subprocess.run(command, capture_output=True, timeout=CLOSE_TIMEOUT_S)

    def play(
        self, playbook: str, inventory: Inventory, variables: Variables, timeout_s: int
    ) -> Iterator[Answer]:
        """Yield each task's outcome on each host of `variables`. `timeout_s` is for one task."""
        # Made-up names, because Ansible reads its own meanings into a host's name.
        aliases = {f"host{index}": name for index, name in enumerate(variables)}
        hosts = {
            alias: {
                key: _literal(value)
                for key, value in {**_connection(inventory, name), **variables[name]}.items()
            }
            for alias, name in aliases.items()
        }
        file, errors = self._scratch / "hosts.yml", self._scratch / "ansible.log"
        file.write_text(yaml.dump({"all": {"hosts": hosts}}, Dumper=_Dumper))
        command = [sys.executable, "-P", "-m", "ansible.cli.playbook", "-i", str(file)]
        failed = False
        # Ansible refuses streams that do not block, as a terminal's may not.
        with (
            errors.open("wb") as stderr,
            subprocess.Popen(
                [*command, str(PLAYBOOKS / f"{playbook}.yml")],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=stderr,
                env=self._environment(len(hosts), timeout_s),
            ) as process,
        ):
            try:
                for line in process.stdout or ():
                    if line.startswith(b'["host'):
                        alias, *outcome = json.loads(line)
                        answer = _answer(aliases[alias], *outcome)
                        failed |= answer.problem is not None
                        yield answer
            except BaseException:
                process.terminate()
                raise
        if process.returncode and not failed:
            raise RunError(f"Ansible failed: {_one_line(errors.read_text(errors='replace'))}")

    def _environment(self, hosts: int, timeout_s: int) -> dict[str, str]:
        environment = dict(os.environ)
        if locale.getencoding().upper() != "UTF-8" or not _locale_exists():
            environment["LC_ALL"] = "en_US.UTF-8" if sys.platform == "darwin" else "C.UTF-8"
        settings = {
            "STDOUT_CALLBACK": "hflbed_lines",
            "CALLBACK_PLUGINS": PLAYBOOKS,
            "SSH_CONTROL_PATH_DIR": self._scratch / "ssh",
            "FORKS": min(hosts, MAX_FORKS),
            "TASK_TIMEOUT": timeout_s,
            "TIMEOUT": 30,
            "PIPELINING": True,
            "SSH_USETTY": False,
            "BECOME": False,
            "INVENTORY_UNPARSED_FAILED": True,
        }
        return environment | {f"ANSIBLE_{key}": str(value) for key, value in settings.items()}


def _locale_exists() -> bool:
    """ssh forwards a laptop's locale to machines that lack it, and Ansible then will not start."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        locale.setlocale(locale.LC_ALL, "")
    except locale.Error:
        return False
    locale.setlocale(locale.LC_ALL, before)
    return True


def _connection(inventory: Inventory, name: str) -> dict[str, str]:
    user, _, host = name.rpartition("@")
    options = [word for option in SSH_OPTIONS for word in ("-o", option)]
    if inventory.ssh_config:
        options += ["-F", str(inventory.ssh_config)]
    return {
        "ansible_host": host,
        "ansible_ssh_common_args": shlex.join(options),
        "ansible_python_interpreter": inventory.hosts[name].python or "auto_silent",
        **({"ansible_user": user} if user else {}),
        # Ansible's own options would open a connection of their own, and ask for a second factor.
        **({"ansible_ssh_args": "-o ControlMaster=no"} if _is_connected(name, options) else {}),
    }


def _is_connected(name: str, options: list[str]) -> bool:
    """Whether the user has a shared ssh connection open. Asking makes none."""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["ssh", *options, "-O", "check", name]
        return not subprocess.run(command, capture_output=True, timeout=CLOSE_TIMEOUT_S).returncode
    return False


def _answer(host: str, state: str, stdout: str, cause: str) -> Answer:
    if state == "unreachable":
        cause = cause.rpartition("Failed to connect to the host via ssh:")[2]
        return Answer(host, f"unreachable ({_one_line(cause)})", {})
    if state == "failed":
        return Answer(host, _one_line(cause or stdout), {})
    # A login script may print too.
    _, marked, reply = stdout.partition(REPLY_MARK)
    return Answer(host, None, json.loads(reply.splitlines()[0]) if marked else {})


def _one_line(text: str) -> str:
    return " ".join(text.split())[-600:] or "no reason given"
