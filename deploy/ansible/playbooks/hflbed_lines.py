"""An Ansible callback that prints each task's result on each host as one line of JSON."""

import json
from typing import Any

from ansible.plugins.callback import CallbackBase  # type: ignore[import-untyped]


class CallbackModule(CallbackBase):  # type: ignore[misc]
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "stdout"
    CALLBACK_NAME = "hflbed_lines"

    def v2_runner_on_ok(self, result: Any) -> None:
        _print("ok", result)

    def v2_runner_retry(self, result: Any) -> None:
        _print("ok", result)

    def v2_runner_on_failed(self, result: Any, ignore_errors: bool = False) -> None:
        _print("failed", result)

    def v2_runner_on_unreachable(self, result: Any) -> None:
        _print("unreachable", result)


def _print(state: str, result: Any) -> None:
    public = hasattr(result, "host")  # from ansible-core 2.19
    host, values = (result.host, result.result) if public else (result._host, result._result)
    cause = values.get("stderr") or values.get("module_stderr") or values.get("msg", "")
    line = [host.get_name(), state, str(values.get("stdout", "")), str(cause)]
    print(json.dumps(line), flush=True)
