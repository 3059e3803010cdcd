"""How nodes talk: addresses, who may call, and the wires that carry the calls."""
