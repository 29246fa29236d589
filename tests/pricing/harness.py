"""Runs one dialogue per site against the others, with no protocol in between."""

from collections import defaultdict, deque

from mgnode.market.blocks import Block
from mgnode.market.local import LocalProblem
from mgnode.market.plant import Bid, Plant
from mgnode.market.terms import Line, Terms
from mgnode.pricing.dialogue import Agent
from mgnode.pricing.group import Group

TERMS = Terms("test", "kW", "EUR", -1.0, 10.0, 1e-3)


def problems_of(sites, lines, terms=TERMS):
    """`sites` has each site's load and blocks. `lines` has two ends, capacity and costs, which hold both ways."""
    problems = {}
    for name, (load, *blocks) in sites.items():
        ways = {b if a == name else a: Block(0.0, *rest) for a, b, *rest in lines if name in (a, b)}
        plant = Plant(load, (Bid("all", tuple(Block(*block) for block in blocks)),))
        problems[name] = LocalProblem(terms, plant, {peer: Line(way, way) for peer, way in ways.items()})
    return problems


def agents_of(problems, hints=None, **options):
    """One agent for each site that is connected to the first."""
    options.setdefault("legacy", False)
    group = Group(tuple((name, tuple(problem.lines)) for name, problem in problems.items()), next(iter(problems)))
    return {name: Agent(name, group, problems[name], (hints or {}).get(name), **options) for name in group.sites}


def converse(agents, rule):
    """Each site's result. Every message must be expected, with the expected length."""
    dialogues = {name: rule(agent) for name, agent in agents.items()}
    mail, expected, results = defaultdict(deque), {}, {}
    ready = deque(dialogues)
    while ready:
        name = ready.popleft()
        while name not in results and all(mail[peer, name] for peer in expected.get(name, ())):
            heard = {peer: mail[peer, name].popleft() for peer in expected[name]} if name in expected else None
            assert heard is None or {peer: len(numbers) for peer, numbers in heard.items()} == expected[name]
            try:
                send, expected[name], _ = dialogues[name].send(heard)
            except StopIteration as stop:
                results[name] = stop.value
                break
            for peer, numbers in send.items():
                assert peer in agents[name].problem.lines
                mail[name, peer].append(numbers)
                ready.append(peer)
    assert results.keys() == agents.keys(), "deadlock"
    assert not any(mail.values()), "a message was never read"
    return results
