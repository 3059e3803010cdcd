# Eight clients learn digits on three edges, and one edge's backbone congests in round 5.
rounds: 10
seed: 1
task: {name: digits}
edges:
  - {name: north, backbone_s: 0.2}
  - {name: centre, backbone_s: {from_round: {1: 0.15, 5: 4.0}}}
  - {name: south, backbone_s: 0.25}
clients:
  - name: phone
    count: 3
    compute_s: 1.2
    upload_s: {north: 0.15, centre: 0.3, south: 0.6}
  - name: tablet
    count: 3
    compute_s: 1.0
    upload_s: {north: 0.35, centre: 0.2, south: 0.3}
  - name: sensor
    count: 2
    compute_s: 1.4
    upload_s: {centre: 0.3, south: 0.2}
