# The paper's comparison with FedCH: 20 clients, 2 edges
#
# The paper varies e2's backbone delay from 10 to 200.
# The edges stand at (-10, 10) and (10, 10).
# upload_s is 0.01 × the squared distance. Assumed: c1 to c15 are evenly spaced from (9.5, 0)
# to (10.5, 0), and c16 to c20 from (-10.5, 0) to (-9.5, 0); the paper says "uniformly".
rounds: 5
policy: tsdp
# A live run takes a twentieth of the paper's times. A sweep reports them unscaled.
time_scale: 0.05
task: {name: payload, parameters: 591066}
edges:
  - {name: e1, backbone_s: 10}
  - {name: e2, backbone_s: 100}
clients:
  - {name: c1, compute_s: 10, upload_s: {e1: 4.8025, e2: 1.0025}}
  - {name: c2, compute_s: 10, upload_s: {e1: 4.8304, e2: 1.0018}}
  - {name: c3, compute_s: 10, upload_s: {e1: 4.8584, e2: 1.0013}}
  - {name: c4, compute_s: 10, upload_s: {e1: 4.8865, e2: 1.0008}}
  - {name: c5, compute_s: 10, upload_s: {e1: 4.9147, e2: 1.0005}}
  - {name: c6, compute_s: 20, upload_s: {e1: 4.9431, e2: 1.0002}}
  - {name: c7, compute_s: 20, upload_s: {e1: 4.9715, e2: 1.0001}}
  - {name: c8, compute_s: 20, upload_s: {e1: 5, e2: 1}}
  - {name: c9, compute_s: 20, upload_s: {e1: 5.0286, e2: 1.0001}}
  - {name: c10, compute_s: 20, upload_s: {e1: 5.0573, e2: 1.0002}}
  - {name: c11, compute_s: 10, upload_s: {e1: 5.0862, e2: 1.0005}}
  - {name: c12, compute_s: 10, upload_s: {e1: 5.1151, e2: 1.0008}}
  - {name: c13, compute_s: 10, upload_s: {e1: 5.1441, e2: 1.0013}}
  - {name: c14, compute_s: 10, upload_s: {e1: 5.1733, e2: 1.0018}}
  - {name: c15, compute_s: 10, upload_s: {e1: 5.2025, e2: 1.0025}}
  - {name: c16, compute_s: 20, upload_s: {e1: 1.0025, e2: 5.2025}}
  - {name: c17, compute_s: 20, upload_s: {e1: 1.0006, e2: 5.1006}}
  - {name: c18, compute_s: 20, upload_s: {e1: 1, e2: 5}}
  - {name: c19, compute_s: 20, upload_s: {e1: 1.0006, e2: 4.9006}}
  - {name: c20, compute_s: 20, upload_s: {e1: 1.0025, e2: 4.8025}}
