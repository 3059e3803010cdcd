# The paper's first experiment: 16 clients, 2 edges
#
# The paper varies e2's backbone delay from 10 to 200. At 200, tsdp is 30.95% below max-snr.
rounds: 5
policy: tsdp
# A live run takes a twentieth of the paper's times. A sweep reports them unscaled.
time_scale: 0.05
task: {name: payload, parameters: 591066}
edges:
  - {name: e1, backbone_s: 10}
  - {name: e2, backbone_s: 200}
clients:
  - {name: left-fast, count: 4, compute_s: 10, upload_s: {e1: 1, e2: 16}}
  - {name: left-slow, count: 4, compute_s: 20, upload_s: {e1: 1, e2: 16}}
  - {name: right-fast, count: 4, compute_s: 10, upload_s: {e1: 9, e2: 4}}
  - {name: right-slow, count: 4, compute_s: 20, upload_s: {e1: 9, e2: 4}}
