import pytest

from hflbed.scenario import load_scenario


@pytest.fixture
def scenario():
    return load_scenario(
        {
            "rounds": 2,
            "task": {"name": "payload", "parameters": 100},
            "edges": [{"name": "north"}, {"name": "../authority"}],
            "clients": [{"name": "phone", "count": 3}, {"name": "own", "device": "cpu"}],
        }
    )
