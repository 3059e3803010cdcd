"""What carries a node's calls: gRPC, or memory in a simulation, behind one interface."""
