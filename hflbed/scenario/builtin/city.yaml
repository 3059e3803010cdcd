# Three hundred clients at random among twelve base stations, live in two processes
rounds: 4
time_scale: 4
task: {name: payload, parameters: 20000}
radio: {band_mhz: 5, shadowing_db: 4, max_edges: 3}
client_processes: 2

edges:
  - name: site
    count: 12
    backbone_s: 0.2
    position_m: {draw: disc, centre: [0, 0], radius: 800}

clients:
  - name: user
    count: 300
    compute_s: {draw: uniform, low: 1, high: 3}
    position_m: {draw: disc, centre: [0, 0], radius: 800}
