"""HTTP between neighbors: the server, the client, and the connections under them."""
