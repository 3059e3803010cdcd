"""One host's part in a deployment, whether Ansible or Slurm delivers it."""

from pydantic import BaseModel, Field

from hflbed.deploy.certificates import Authority
from hflbed.scenario import Scenario
from hflbed.transport.address import Address
from hflbed.transport.security import Identity


class Placed(BaseModel):
    """A node on a host. An edge whose ports are 0 takes any free one."""

    identity: Identity
    listen: Address | None = None
    address: Address | None = None  # where the others dial it


class HostPlacement(BaseModel):
    nodes: list[Placed]
    cloud: Address
    keys: dict[str, str] = Field(repr=False)  # a --certs folder for these nodes alone

    @classmethod
    def issued(cls, nodes: list[Placed], cloud: Address, authority: Authority) -> "HostPlacement":
        return cls(nodes=nodes, cloud=cloud, keys=authority.issue([n.identity for n in nodes]))

    def names(self, role: str) -> list[str]:
        return [node.identity.name for node in self.nodes if node.identity.role == role]


def as_deployed(scenario: Scenario) -> Scenario:
    """A deployment enforces shares on real links unless its scenario says otherwise."""
    return scenario.model_copy(update={"enforce_shares": scenario.enforce_shares is not False})
