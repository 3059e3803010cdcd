"""`hflbed schema`: the scenario's JSON Schema."""

import json


def schema() -> None:
    """Print the JSON Schema of a scenario, for an editor to complete and check keys."""
    from hflbed.scenario.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
