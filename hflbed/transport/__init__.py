"""How nodes talk: addresses, channels, and who may call."""
