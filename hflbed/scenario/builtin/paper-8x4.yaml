# The paper's small four-edge experiment: 8 clients, 4 edges
#
# The paper varies e2's backbone delay from 10 to 200. It gives no other delays for this size.
# Assumed: those of its first experiment, uploads of 25 to e3 and e4, and their backbones of 10.
rounds: 5
policy: tsdp-bag
# A live run takes a twentieth of the paper's times. A sweep reports them unscaled.
time_scale: 0.05
task: {name: payload, parameters: 591066}
edges:
  - {name: e1, backbone_s: 10}
  - {name: e2, backbone_s: 100}
  - {name: e3, backbone_s: 10}
  - {name: e4, backbone_s: 10}
clients:
  - {name: left-fast, count: 2, compute_s: 10, upload_s: {e1: 1, e2: 16, e3: 25, e4: 25}}
  - {name: left-slow, count: 2, compute_s: 20, upload_s: {e1: 1, e2: 16, e3: 25, e4: 25}}
  - {name: right-fast, count: 2, compute_s: 10, upload_s: {e1: 9, e2: 4, e3: 25, e4: 25}}
  - {name: right-slow, count: 2, compute_s: 20, upload_s: {e1: 9, e2: 4, e3: 25, e4: 25}}
