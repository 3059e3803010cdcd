# Where the nodes of the built-in `demo` run. Put your own hosts in, then:
#   hflbed deploy run demo examples/inventory.yaml
hosts:
  server.example.org: # what you would type after `ssh`
    nodes: [cloud]
  me@rack-1.example.org:
    nodes: [north, centre]
    address: 10.0.0.11 # where the other hosts reach it, if not by its ssh name
  me@rack-2.example.org:
    nodes: [south, sensor] # a group's name stands for all of its members
  workstation.example.org:
    nodes: [phone, tablet]
    device: [cuda:0, cuda:1] # dealt to its clients in turn
    python: ~/envs/torch/bin/python # reuse this environment, and download nothing
