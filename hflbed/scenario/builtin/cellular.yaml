# Ten clients and three base stations on a radio model; two cars drive across the cells
rounds: 10
task: {name: payload, parameters: 591066}
radio: {band_mhz: 10, shadowing_db: 4, rate: shannon}
edges:
  - {name: west, position_m: [0, 0], backbone_s: 0.1}
  - {name: centre, position_m: [500, 100], backbone_s: 0.3, backbone_jitter_s: 0.02}
  - {name: east, position_m: [1000, 0], backbone_s: 0.1, backbone_mbps: 200}
clients:
  - {name: home, count: 3, compute_s: 0.8, position_m: [120, 90]}
  - {name: office, count: 3, compute_s: 0.5, position_m: [560, -60]}
  - {name: shop, count: 2, compute_s: 1.0, position_m: [880, 130]}
  - name: eastbound
    compute_s: 0.8
    waypoints:
      - {at_s: 0, position_m: [150, -40]}
      - {at_s: 20, position_m: [850, -40]}
  - name: westbound
    compute_s: 0.8
    waypoints:
      - {at_s: 0, position_m: [850, 40]}
      - {at_s: 20, position_m: [150, 40]}
