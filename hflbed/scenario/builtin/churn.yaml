# A client crashes, an edge crashes and a client freezes; all come back, and training goes on
rounds: 10
liveness_timeout_s: 6  # how long the round waits for the frozen client
task: {name: digits}
edges:
  - {name: north, backbone_s: 0.1}
  - {name: south, backbone_s: 0.2}
clients:
  - {name: phone, count: 3, compute_s: 1.0, upload_s: {north: 0.1, south: 0.3}}
  - {name: tablet, count: 3, compute_s: 1.0, upload_s: {north: 0.3, south: 0.1}}
faults:
  - {round: 2, node: phone-0, action: crash}
  - {round: 3, node: phone-0, action: return}
  - {round: 5, node: south, action: crash}
  - {round: 7, node: south, action: return}
  - {round: 8, node: tablet-2, action: freeze}
  - {round: 9, node: tablet-2, action: return}
