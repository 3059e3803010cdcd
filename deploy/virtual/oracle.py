"""The oracle estimator's source: the scenario's own values for the coming round."""

from collections.abc import Mapping, Sequence

from hflbed.cloud.measuring.observations import Estimates, Key, Observation
from hflbed.emulation.conditions import ClientConditions, EdgeConditions
from hflbed.emulation.truth import true_backbone_s, true_link
from hflbed.protos import control_pb2 as control
from hflbed.scenario import Scenario
from hflbed.scheduling.shannon import even_share
from hflbed.tensors.layout import Layout


class Truth:
    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        clients: Mapping[str, ClientConditions],
        edges: Mapping[str, EdgeConditions],
    ) -> None:
        self._layout = layout
        self._upload_bytes = layout.nbytes(scenario.upload_format)
        self._share = even_share(scenario.round_size, len(edges))
        self._clients = clients
        self._edges = edges

    def __call__(
        self, estimates: Estimates, moment: control.Moment, clients: Sequence[str]
    ) -> None:
        """The α of a client whose real training is timed has no true value, and stays measured."""
        round_ = moment.round

        def tell(key: Key, seconds: float) -> None:
            estimates.observe(Observation(key, seconds, round_), afresh=True)

        for edge, backbone in self._edges.items():
            tell(Key("backbone", edge=edge), true_backbone_s(backbone, self._layout, round_))
        for client in clients:
            conditions = self._clients[client]
            if not conditions.is_timed(round_):
                tell(Key("compute", client), conditions.compute_s(round_) or 0.0)
            for edge in self._edges:
                key = Key("upload", client, edge)
                estimates.drop(key)
                if link := true_link(
                    conditions,
                    edge,
                    self._layout,
                    self._upload_bytes,
                    round_,
                    moment.clock_s,
                    self._share,
                ):
                    tell(key, link.upload_s)
                    tell(key._replace(kind="download"), link.download_s)
                    estimates.set_width(key, link.width_s)
