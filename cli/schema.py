"""`hflbed schema`: the scenario's JSON Schema."""

import json


def schema() -> None:
    """Print a scenario's JSON Schema, for editors."""
    from hflbed.scenario.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
