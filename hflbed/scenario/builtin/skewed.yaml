# Thirty clients with skewed digits, six in each round: the quickest, or another selection
rounds: 60
select: 6
stop_at_accuracy: 0.85
task: {name: digits, steps: 8, batch_size: 16, learning_rate: 0.03, partition: {kind: dirichlet, alpha: 0.1}}
edges:
  - {name: north, backbone_s: 0.2}
  - {name: south, backbone_s: 0.3}
clients:
  - {name: laptop, count: 6, compute_s: 1, upload_s: {north: 0.1, south: 0.2}, compute_w: 15, upload_w: 2}
  - {name: phone, count: 14, compute_s: 2, upload_s: {north: 0.3, south: 0.2}, compute_w: 3, upload_w: 1.5}
  - {name: sensor, count: 10, compute_s: 6, upload_s: {north: 0.5, south: 0.6}, compute_w: 0.5, upload_w: 0.5}
