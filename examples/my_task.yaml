# Your own model and data, with labels skewed across the clients
rounds: 4
task:
  name: my_task.py:make
  options: {width: 32}
  partition: {kind: dirichlet, alpha: 1.0}
  epochs: 2
  learning_rate: 0.05
edges:
  - {name: near, backbone_s: 0.05}
  - {name: far, backbone_s: 0.2}
clients:
  - {name: phone, count: 4, upload_s: {near: 0.1, far: 0.05}}
