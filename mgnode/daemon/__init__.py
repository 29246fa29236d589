"""The asyncio shell around the protocol: sockets, disk and clocks."""
