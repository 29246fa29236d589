"""How a packet travels: in a request, or in the reply to a request of the neighbor's.

A site keeps its neighbor's latest request waiting until it has a packet of its own to answer with. So an exchange of
two packets costs one request, and a line works as soon as one of its ends can be called.
"""


class Route:
    def __init__(self, dials: bool) -> None:
        self.dials = dials  # this site has the neighbor's address
        self.holding = False  # a request of the neighbor's waits here
        self.reset()

    def reset(self) -> None:
        """Each session finds out afresh which way requests get through."""
        self.called = False  # a request of the neighbor's has arrived
        self.answered = False  # a reply to one of ours has arrived
        self.asking = False  # a request of ours waits at the neighbor
        self._dialed_last = False

    @property
    def open(self) -> bool:
        """Whether a packet can leave now."""
        return self.holding or self.dials

    @property
    def polls(self) -> bool:
        """Until the neighbor shows that it can call us, a request of ours must always be waiting there."""
        return self.dials and not self.called

    @property
    def unproven(self) -> bool:
        """Whether our last packet left in a request, and no request of ours is known to get through."""
        return self._dialed_last and not self.answered

    def arrived(self, *, reply: bool) -> None:
        if reply:
            self.answered, self.asking = True, False
        else:
            self.called = self.holding = True

    def depart(self) -> bool:
        """True if the packet is to leave as a reply."""
        reply, self.holding = self.holding, False
        self._dialed_last = not reply
        self.asking |= not reply
        return reply
