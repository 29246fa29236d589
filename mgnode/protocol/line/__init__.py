"""One neighbor: the session with it, its terms, and whether it can be relied on."""
