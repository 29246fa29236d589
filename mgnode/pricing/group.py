"""The sites of one attempt, and the spanning tree that each of them derives from the same roster."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache

Links = tuple[tuple[str, tuple[str, ...]], ...]  # each site with the neighbors that it reaches


class Group:
    def __init__(self, links: Links, member: str) -> None:
        """The sites connected to `member` by links that both ends list."""
        listed = {site: set(peers) for site, peers in links}
        mutual = {site: sorted(p for p in peers if p != site and site in listed.get(p, ())) for site, peers in links}
        # Rooting the tree halfway along a longest path keeps it shallow, and depth is what a round waits for.
        far = list(_search(mutual, min(_search(mutual, member))))[-1]
        way_back = _search(mutual, far)
        path = _path(way_back, list(way_back)[-1])
        self.parent = _search(mutual, path[len(path) // 2])
        self.neighbors = {site: mutual[site] for site in self.parent}
        self.children: dict[str, list[str]] = {site: [] for site in self.parent}
        self.size = dict.fromkeys(self.parent, 1)  # of each site's subtree
        for site, parent in reversed(self.parent.items()):
            if parent is not None:
                self.children[parent].insert(0, site)
                self.size[parent] += self.size[site]
        self.sites: list[str] = []  # parents first, so that every subtree is one slice
        stack = [next(iter(self.parent))]
        while stack:
            self.sites.append(stack.pop())
            stack += reversed(self.children[self.sites[-1]])
        self.index = {site: index for index, site in enumerate(self.sites)}

    def covers(self, site: str, others: Iterable[str]) -> bool:
        """Whether all of `others` are in the subtree of `site`."""
        return all(0 <= self.index[other] - self.index[site] < self.size[site] for other in others)

    def owns(self, site: str, peer: str) -> bool:
        """Whether `site` speaks for its line to `peer`, where only one end may."""
        return self.index[site] > self.index[peer]

    @cached_property
    def open_prices(self) -> dict[str, list[str]]:
        """For each site, the prices that lines or sites both inside and outside its subtree depend on."""
        found: dict[str, set[str]] = {site: set() for site in self.sites}
        for price in self.sites:
            users = [price, *(peer for peer in self.neighbors[price] if self.owns(peer, price))]
            for site in users:
                while price not in found[site] and not self.covers(site, users):
                    found[site].add(price)
                    site = self.parent[site] or site
        return {site: sorted(prices) for site, prices in found.items()}


@lru_cache(maxsize=4)  # the roster seldom changes from one slot to the next
def group_of(links: Links, member: str) -> Group:
    return Group(links, member)


def _search(graph: Mapping[str, list[str]], root: str) -> dict[str, str | None]:
    """Breadth-first search: each site's parent, nearest sites first."""
    parents: dict[str, str | None] = {root: None}
    queue = [root]
    for site in queue:
        for peer in graph[site]:
            if peer not in parents:
                parents[peer] = site
                queue.append(peer)
    return parents


def _path(parents: Mapping[str, str | None], site: str) -> list[str]:
    path = [site]
    while (parent := parents[path[-1]]) is not None:
        path.append(parent)
    return path
