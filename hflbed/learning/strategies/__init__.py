"""How clients' work becomes the next model: the interface, and the built-in rules. No torch."""
