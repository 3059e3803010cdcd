# Each client trains on its own file, and the cloud sees none of them
rounds: 4
task:
  name: private_data.py:make
  path: readings
  steps: 20
  batch_size: 8
  learning_rate: 0.05
  momentum: 0
edges:
  - {name: town, backbone_s: 0.05}
clients:
  - {name: school}
  - {name: library}
  - {name: clinic}
