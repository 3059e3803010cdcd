# The paper's experiment with distinct upload times: 40 clients, 4 edges
#
# Within each half of the clients, every upload takes 0.1 longer than the one before.
# Assumed: backbone delays of 10 for e3 and e4, and of 100 for e2.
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
  - {name: c1, compute_s: 10, upload_s: {e1: 1, e2: 16, e3: 25, e4: 25}}
  - {name: c2, compute_s: 10, upload_s: {e1: 1.1, e2: 16.1, e3: 25.1, e4: 25.1}}
  - {name: c3, compute_s: 10, upload_s: {e1: 1.2, e2: 16.2, e3: 25.2, e4: 25.2}}
  - {name: c4, compute_s: 10, upload_s: {e1: 1.3, e2: 16.3, e3: 25.3, e4: 25.3}}
  - {name: c5, compute_s: 10, upload_s: {e1: 1.4, e2: 16.4, e3: 25.4, e4: 25.4}}
  - {name: c6, compute_s: 10, upload_s: {e1: 1.5, e2: 16.5, e3: 25.5, e4: 25.5}}
  - {name: c7, compute_s: 10, upload_s: {e1: 1.6, e2: 16.6, e3: 25.6, e4: 25.6}}
  - {name: c8, compute_s: 10, upload_s: {e1: 1.7, e2: 16.7, e3: 25.7, e4: 25.7}}
  - {name: c9, compute_s: 10, upload_s: {e1: 1.8, e2: 16.8, e3: 25.8, e4: 25.8}}
  - {name: c10, compute_s: 10, upload_s: {e1: 1.9, e2: 16.9, e3: 25.9, e4: 25.9}}
  - {name: c11, compute_s: 20, upload_s: {e1: 2, e2: 17, e3: 26, e4: 26}}
  - {name: c12, compute_s: 20, upload_s: {e1: 2.1, e2: 17.1, e3: 26.1, e4: 26.1}}
  - {name: c13, compute_s: 20, upload_s: {e1: 2.2, e2: 17.2, e3: 26.2, e4: 26.2}}
  - {name: c14, compute_s: 20, upload_s: {e1: 2.3, e2: 17.3, e3: 26.3, e4: 26.3}}
  - {name: c15, compute_s: 20, upload_s: {e1: 2.4, e2: 17.4, e3: 26.4, e4: 26.4}}
  - {name: c16, compute_s: 20, upload_s: {e1: 2.5, e2: 17.5, e3: 26.5, e4: 26.5}}
  - {name: c17, compute_s: 20, upload_s: {e1: 2.6, e2: 17.6, e3: 26.6, e4: 26.6}}
  - {name: c18, compute_s: 20, upload_s: {e1: 2.7, e2: 17.7, e3: 26.7, e4: 26.7}}
  - {name: c19, compute_s: 20, upload_s: {e1: 2.8, e2: 17.8, e3: 26.8, e4: 26.8}}
  - {name: c20, compute_s: 20, upload_s: {e1: 2.9, e2: 17.9, e3: 26.9, e4: 26.9}}
  - {name: c21, compute_s: 10, upload_s: {e1: 9, e2: 4, e3: 25, e4: 25}}
  - {name: c22, compute_s: 10, upload_s: {e1: 9.1, e2: 4.1, e3: 25.1, e4: 25.1}}
  - {name: c23, compute_s: 10, upload_s: {e1: 9.2, e2: 4.2, e3: 25.2, e4: 25.2}}
  - {name: c24, compute_s: 10, upload_s: {e1: 9.3, e2: 4.3, e3: 25.3, e4: 25.3}}
  - {name: c25, compute_s: 10, upload_s: {e1: 9.4, e2: 4.4, e3: 25.4, e4: 25.4}}
  - {name: c26, compute_s: 10, upload_s: {e1: 9.5, e2: 4.5, e3: 25.5, e4: 25.5}}
  - {name: c27, compute_s: 10, upload_s: {e1: 9.6, e2: 4.6, e3: 25.6, e4: 25.6}}
  - {name: c28, compute_s: 10, upload_s: {e1: 9.7, e2: 4.7, e3: 25.7, e4: 25.7}}
  - {name: c29, compute_s: 10, upload_s: {e1: 9.8, e2: 4.8, e3: 25.8, e4: 25.8}}
  - {name: c30, compute_s: 10, upload_s: {e1: 9.9, e2: 4.9, e3: 25.9, e4: 25.9}}
  - {name: c31, compute_s: 20, upload_s: {e1: 10, e2: 5, e3: 26, e4: 26}}
  - {name: c32, compute_s: 20, upload_s: {e1: 10.1, e2: 5.1, e3: 26.1, e4: 26.1}}
  - {name: c33, compute_s: 20, upload_s: {e1: 10.2, e2: 5.2, e3: 26.2, e4: 26.2}}
  - {name: c34, compute_s: 20, upload_s: {e1: 10.3, e2: 5.3, e3: 26.3, e4: 26.3}}
  - {name: c35, compute_s: 20, upload_s: {e1: 10.4, e2: 5.4, e3: 26.4, e4: 26.4}}
  - {name: c36, compute_s: 20, upload_s: {e1: 10.5, e2: 5.5, e3: 26.5, e4: 26.5}}
  - {name: c37, compute_s: 20, upload_s: {e1: 10.6, e2: 5.6, e3: 26.6, e4: 26.6}}
  - {name: c38, compute_s: 20, upload_s: {e1: 10.7, e2: 5.7, e3: 26.7, e4: 26.7}}
  - {name: c39, compute_s: 20, upload_s: {e1: 10.8, e2: 5.8, e3: 26.8, e4: 26.8}}
  - {name: c40, compute_s: 20, upload_s: {e1: 10.9, e2: 5.9, e3: 26.9, e4: 26.9}}
