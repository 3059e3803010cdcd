rounds: 2
task: {name: payload, parameters: 16}
edges:
  - {name: a, backbone_s: {from_round: {1: 0.05, 3: 0.1}}}
  - {name: b}
clients:
  - {name: phone, count: 2, compute_s: 0.1, upload_s: {a: 0.05, b: 0.1}}
