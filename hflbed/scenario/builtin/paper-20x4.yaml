# The paper's comparison of six algorithms: 20 clients, 4 edges
#
# The paper varies e2's backbone delay from 10 to 200. Assumed: 10 for e3 and e4.
# The edges stand at (-10, 10), (10, 10), (-20, 10) and (20, 10).
# upload_s is 0.01 × the squared distance. Assumed: c1 to c15 are evenly spaced from (9.5, 0)
# to (10.5, 0), and c16 to c20 from (-10.5, 0) to (-9.5, 0); the paper says "uniformly".
rounds: 5
policy: tsdp-assisted
# A live run takes a twentieth of the paper's times. A sweep reports them unscaled.
time_scale: 0.05
task: {name: payload, parameters: 591066}
edges:
  - {name: e1, backbone_s: 10}
  - {name: e2, backbone_s: 100}
  - {name: e3, backbone_s: 10}
  - {name: e4, backbone_s: 10}
clients:
  - {name: c1, compute_s: 10, upload_s: {e1: 4.8025, e2: 1.0025, e3: 9.7025, e4: 2.1025}}
  - {name: c2, compute_s: 10, upload_s: {e1: 4.8304, e2: 1.0018, e3: 9.7447, e4: 2.0876}}
  - {name: c3, compute_s: 10, upload_s: {e1: 4.8584, e2: 1.0013, e3: 9.787, e4: 2.0727}}
  - {name: c4, compute_s: 10, upload_s: {e1: 4.8865, e2: 1.0008, e3: 9.8294, e4: 2.058}}
  - {name: c5, compute_s: 10, upload_s: {e1: 4.9147, e2: 1.0005, e3: 9.8719, e4: 2.0433}}
  - {name: c6, compute_s: 20, upload_s: {e1: 4.9431, e2: 1.0002, e3: 9.9145, e4: 2.0288}}
  - {name: c7, compute_s: 20, upload_s: {e1: 4.9715, e2: 1.0001, e3: 9.9572, e4: 2.0143}}
  - {name: c8, compute_s: 20, upload_s: {e1: 5, e2: 1, e3: 10, e4: 2}}
  - {name: c9, compute_s: 20, upload_s: {e1: 5.0286, e2: 1.0001, e3: 10.0429, e4: 1.9858}}
  - {name: c10, compute_s: 20, upload_s: {e1: 5.0573, e2: 1.0002, e3: 10.0859, e4: 1.9716}}
  - {name: c11, compute_s: 10, upload_s: {e1: 5.0862, e2: 1.0005, e3: 10.129, e4: 1.9576}}
  - {name: c12, compute_s: 10, upload_s: {e1: 5.1151, e2: 1.0008, e3: 10.1722, e4: 1.9437}}
  - {name: c13, compute_s: 10, upload_s: {e1: 5.1441, e2: 1.0013, e3: 10.2156, e4: 1.9298}}
  - {name: c14, compute_s: 10, upload_s: {e1: 5.1733, e2: 1.0018, e3: 10.259, e4: 1.9161}}
  - {name: c15, compute_s: 10, upload_s: {e1: 5.2025, e2: 1.0025, e3: 10.3025, e4: 1.9025}}
  - {name: c16, compute_s: 20, upload_s: {e1: 1.0025, e2: 5.2025, e3: 1.9025, e4: 10.3025}}
  - {name: c17, compute_s: 20, upload_s: {e1: 1.0006, e2: 5.1006, e3: 1.9506, e4: 10.1506}}
  - {name: c18, compute_s: 20, upload_s: {e1: 1, e2: 5, e3: 2, e4: 10}}
  - {name: c19, compute_s: 20, upload_s: {e1: 1.0006, e2: 4.9006, e3: 2.0506, e4: 9.8506}}
  - {name: c20, compute_s: 20, upload_s: {e1: 1.0025, e2: 4.8025, e3: 2.1025, e4: 9.7025}}
