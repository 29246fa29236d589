"""One site's state machine. It has no I/O, clock or randomness: the daemon and the simulator drive it."""
