"""What every subcommand does with a flag that it lacks."""

from typing import Any

from typer.core import TyperCommand

from hflbed.errors import InputError


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Point a scenario's key, such as --rounds 3, to --set."""
        known = {flag for parameter in self.get_params(ctx) for flag in parameter.opts}
        for word, following in zip(args, [*args[1:], "VALUE"], strict=False):
            flag, _, value = word.partition("=")
            if flag.startswith("--") and flag not in known and "--set" in known:
                from hflbed.scenario import Scenario

                key = flag[2:].replace("-", "_")
                if key == "policy" and "--policies" in known:
                    raise InputError(f"there is no {flag}: write --policies {value or following}")
                if key.partition(".")[0] in Scenario.model_fields:
                    raise InputError(f"there is no {flag}: write --set {key}={value or following}")
        return super().parse_args(ctx, args)
