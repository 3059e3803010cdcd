rounds: 2
task: {name: payload, parameters: 16}
strategy: {name: fedavgm, momentum: 0.9}
radio: {band_mhz: 0.001, power_dbm: -25, rate: shannon}
edges:
  - {name: a, position_m: [0, 0], backbone_s: 0.1}
clients:
  - {name: near, compute_s: 0.5, position_m: [50, 0]}
  - {name: far, compute_s: 0.1, position_m: [300, 0]}
