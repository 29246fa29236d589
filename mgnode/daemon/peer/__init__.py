"""HTTP between neighbors: the server, the client and their sockets."""
