"""Tasks and models, and what a client and the cloud need from them."""
