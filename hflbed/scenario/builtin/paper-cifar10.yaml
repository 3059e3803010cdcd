# The paper's learning experiment: 20 clients, 4 edges, IID CIFAR-10, 15 rounds
#
# The paper reports over 76%. It gives no training recipe, no layer widths and no latencies for
# this experiment, so all three are assumed. The latencies follow its (40, 4) experiment with
# K = 5, a backbone delay of 100 for e2, and 10 for the other edges.
#
# To train on a folder of train/CLASS/* and test/CLASS/* images: --set task.path=FOLDER
rounds: 15
policy: tsdp-bag-dba-cpr
# The paper's seconds, shortened. Unless your hardware trains a client within compute_s at this
# scale, training sets the measured round time: the scenario is there for its accuracy.
time_scale: 0.05
task:
  name: cifar10
  model: paper-cnn
  partition: {kind: iid}
  epochs: 5
  batch_size: 32
  optimizer: sgd
  momentum: 0.9
  weight_decay: 0.0005
  clip_norm: 5
  augmentation: {flip: true, shift_px: 3}
  learning_rate:
    from_round: {1: 0.004, 2: 0.01, 3: 0.015, 4: 0.02, 13: 0.015, 14: 0.01, 15: 0.005}
edges:
  - {name: e1, backbone_s: 10}
  - {name: e2, backbone_s: 100}
  - {name: e3, backbone_s: 10}
  - {name: e4, backbone_s: 10}
clients:
  - {name: c01, compute_s: 10, upload_s: {e1: 1.0, e2: 16.0, e3: 25.0, e4: 25.0}}
  - {name: c02, compute_s: 10, upload_s: {e1: 1.1, e2: 16.1, e3: 25.1, e4: 25.1}}
  - {name: c03, compute_s: 10, upload_s: {e1: 1.2, e2: 16.2, e3: 25.2, e4: 25.2}}
  - {name: c04, compute_s: 10, upload_s: {e1: 1.3, e2: 16.3, e3: 25.3, e4: 25.3}}
  - {name: c05, compute_s: 10, upload_s: {e1: 1.4, e2: 16.4, e3: 25.4, e4: 25.4}}
  - {name: c06, compute_s: 20, upload_s: {e1: 1.5, e2: 16.5, e3: 25.5, e4: 25.5}}
  - {name: c07, compute_s: 20, upload_s: {e1: 1.6, e2: 16.6, e3: 25.6, e4: 25.6}}
  - {name: c08, compute_s: 20, upload_s: {e1: 1.7, e2: 16.7, e3: 25.7, e4: 25.7}}
  - {name: c09, compute_s: 20, upload_s: {e1: 1.8, e2: 16.8, e3: 25.8, e4: 25.8}}
  - {name: c10, compute_s: 20, upload_s: {e1: 1.9, e2: 16.9, e3: 25.9, e4: 25.9}}
  - {name: c11, compute_s: 10, upload_s: {e1: 9.0, e2: 4.0, e3: 25.0, e4: 25.0}}
  - {name: c12, compute_s: 10, upload_s: {e1: 9.1, e2: 4.1, e3: 25.1, e4: 25.1}}
  - {name: c13, compute_s: 10, upload_s: {e1: 9.2, e2: 4.2, e3: 25.2, e4: 25.2}}
  - {name: c14, compute_s: 10, upload_s: {e1: 9.3, e2: 4.3, e3: 25.3, e4: 25.3}}
  - {name: c15, compute_s: 10, upload_s: {e1: 9.4, e2: 4.4, e3: 25.4, e4: 25.4}}
  - {name: c16, compute_s: 20, upload_s: {e1: 9.5, e2: 4.5, e3: 25.5, e4: 25.5}}
  - {name: c17, compute_s: 20, upload_s: {e1: 9.6, e2: 4.6, e3: 25.6, e4: 25.6}}
  - {name: c18, compute_s: 20, upload_s: {e1: 9.7, e2: 4.7, e3: 25.7, e4: 25.7}}
  - {name: c19, compute_s: 20, upload_s: {e1: 9.8, e2: 4.8, e3: 25.8, e4: 25.8}}
  - {name: c20, compute_s: 20, upload_s: {e1: 9.9, e2: 4.9, e3: 25.9, e4: 25.9}}
