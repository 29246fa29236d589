"""The spanning tree, and the elimination along it."""

import random
from fractions import Fraction

import numpy as np
import pytest

from mgnode.pricing import laplacian
from mgnode.pricing.dialogue import NoAgreementError, total
from mgnode.pricing.group import Group
from tests.pricing.harness import agents_of, converse, problems_of


def links_of(pairs):
    sites = sorted({site for pair in pairs for site in pair})
    return tuple((site, tuple(b if a == site else a for a, b in pairs if site in (a, b))) for site in sites)


def mesh(rng, sites):
    return sorted({(f"s{rng.randrange(k)}", f"s{k}") for k in range(1, sites) for _ in range(rng.randint(1, 3))})


def agents_on(pairs):
    return agents_of(problems_of({site: (0,) for site, _ in links_of(pairs)}, [(*pair, 1, 0) for pair in pairs]))


def test_a_chain_is_rooted_in_its_middle():
    group = Group(links_of(["ab", "bc", "cd", "de"]), "a")
    assert group.parent == {"c": None, "b": "c", "d": "c", "a": "b", "e": "d"}
    assert group.sites == ["c", "b", "a", "d", "e"]
    assert group.size == {"c": 5, "b": 2, "d": 2, "a": 1, "e": 1}


def test_a_link_counts_only_if_both_ends_list_it():
    group = Group((("a", ("a", "b", "c", "nobody")), ("b", ("a",)), ("c", ("d",)), ("d", ("c",))), "a")
    assert group.neighbors == {"a": ["b"], "b": ["a"]}


@pytest.mark.parametrize("seed", range(10))
def test_all_sites_derive_one_tree_in_which_each_subtree_is_a_slice(seed):
    rng = random.Random(seed)
    links = links_of(mesh(rng, 15))
    group = Group(links, "s0")
    shuffled = tuple((site, tuple(rng.sample(peers, len(peers)))) for site, peers in rng.sample(links, len(links)))
    assert Group(shuffled, "s7").sites == group.sites

    def below(site):
        return [site, *(other for child in group.children[site] for other in below(child))]

    assert sorted(below(group.sites[0])) == [site for site, _ in links]
    for site, parent in group.parent.items():
        assert parent is None or parent in dict(links)[site]
        assert below(site) == group.sites[group.index[site] :][: group.size[site]]


@pytest.mark.parametrize("seed", range(10))
def test_the_elimination_matches_a_dense_solve_in_one_round(seed):
    rng = random.Random(seed)
    pairs = mesh(rng, 2 + 2 * seed)
    agents, weights = agents_on(pairs), {frozenset(pair): rng.uniform(0.1, 10) for pair in pairs}
    ground, right = ({site: rng.uniform(low, 1) for site in agents} for low in (0, -1))

    def solve(agent):
        site = agent.name
        owned = {peer: weights[frozenset((site, peer))] for peer in agent.problem.lines if agent.group.owns(site, peer)}
        count = laplacian.Rider(1, lambda reports: total([(1.0,), *reports.values()]))
        return laplacian.solve(agent, laplacian.Row(ground[site], right[site], owned), count)

    found = converse(agents, solve)
    ties = np.array([[weights.get(frozenset((a, b)), 0.0) for b in agents] for a in agents])
    expected = np.linalg.solve(np.diag(np.add(ties.sum(axis=1), [*ground.values()])) - ties, [*right.values()])
    assert [found[site][0] for site in agents] == pytest.approx(expected, rel=1e-9)
    assert {(pooled, agents[site].round) for site, (_, pooled) in found.items()} == {((len(agents),), 1)}


def solve_pair(ground, weight):
    def solve(agent):
        owned = {peer: weight for peer in agent.problem.lines if agent.group.owns(agent.name, peer)}
        return laplacian.solve(agent, laplacian.Row(ground, float(agent.name == "a"), owned))

    return converse(agents_on(["ab"]), solve)


def test_a_ground_that_a_dense_matrix_would_round_away_still_counts():
    ground, weight = Fraction(1e-10), Fraction(1e12)
    exact = (ground + weight) / (ground * (ground + 2 * weight))
    assert solve_pair(1e-10, 1e12)["a"][0] == pytest.approx(float(exact), rel=1e-14)


def test_equations_with_no_ground_end_the_attempt():
    with pytest.raises(NoAgreementError, match="no solution"):
        solve_pair(0.0, 1.0)
