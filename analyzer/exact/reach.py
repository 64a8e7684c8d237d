"""Can the jobs of a chain all stand at their sections at once?

The chain is split into groups that cannot be in each other's way, and each gets pushers of its own. A group that finds
none clear of the others is merged with those it clashes with, so an unreachable group is small and is proof by itself.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from analyzer.exact.jobs import Chain, Level
from analyzer.exact.pushing import GaveUp, find_moves
from analyzer.exact.stances import Move, Stance, Stances
from analyzer.model.budget import Budget


class Verdict(NamedTuple):
    """With neither moves nor faults, the question stays open."""

    moves: tuple[Move, ...] | None = None
    faults: tuple[Chain, ...] = ()
    """Parts of the chain that no schedule reaches."""


class _Group(NamedTuple):
    members: tuple[Stance, ...]
    moves: Sequence[Move] | None = None

    @property
    def stances(self) -> Sequence[Stance]:
        """The members, and their pushers once these are known."""
        return self.members if self.moves is None else [move.stance for move in self.moves if move.step == 0]


def reach(stances: Stances, chain: Chain, level: Level, budget: Budget) -> Verdict:
    groups = _independent_groups(stances, [stances.of(candidate) for candidate in chain])
    faults: list[Chain] = []
    is_open = False
    while group := next((group for group in groups if group.moves is None), None):
        groups = [other for other in groups if other is not group]
        try:
            settled = _settle(stances, group, groups, level, budget)
        except GaveUp:
            is_open = True
            continue
        if settled is None:
            at_fault = {stance.job for stance in _smallest_fault(stances, group.members, level)}
            faults.append(tuple(candidate for candidate in chain if candidate.job in at_fault))
        else:
            groups = settled
    if faults or is_open:
        return Verdict(faults=tuple(faults))
    moves = (move for group in groups for move in group.moves or ())
    return Verdict(tuple(sorted(moves, key=lambda move: -move.level.first)))


def _independent_groups(stances: Stances, members: Sequence[Stance]) -> list[_Group]:
    """Jobs that enter late are grouped with all that they may clash with; the others just go to their places."""
    level_of = stances.jobs.level_of
    group_of: dict[int, tuple[Stance, ...]] = {member.job: (member,) for member in members}
    for late in members:
        passers = (other for other in members if other.passed & late.held and other is not late)
        if any(passer.job < level_of[late.job].lower for passer in passers):
            for other in members:
                if group_of[other.job] is not group_of[late.job] and stances.may_clash(late, other):
                    joined = group_of[other.job] + group_of[late.job]
                    group_of.update((member.job, joined) for member in joined)
    groups = {id(group): group for group in group_of.values()}.values()
    return [_Group(group, stances.unpushed(group[0]) if len(group) == 1 else None) for group in groups]


def _settle(stances: Stances, group: _Group, others: list[_Group], level: Level, budget: Budget) -> list[_Group] | None:
    """All groups, with this one either given its moves or merged with others; None if it is unreachable."""
    if budget.expired():
        raise GaveUp
    moves = None
    with suppress(GaveUp):
        moves = find_moves(stances, group.members, level, [stance for other in others for stance in other.stances])
    if (moves := moves or find_moves(stances, group.members, level)) is None:
        return None
    level_of = stances.jobs.level_of
    in_a_push = [move.stance for move in moves if move.stance.is_pusher or move.level != level_of[move.stance.job]]
    members, apart = group.members, []
    for other in others:
        if any(stances.may_clash(ours, theirs) for ours in in_a_push for theirs in other.stances):
            members += other.members
        else:
            apart.append(other)
    return [_Group(members, moves if members is group.members else None), *apart]


def _smallest_fault(stances: Stances, members: Sequence[Stance], level: Level) -> Sequence[Stance]:
    """Leave out each job without which the rest is still unreachable."""
    for member in members if len(members) > 2 else ():
        rest = [other for other in members if other is not member]
        with suppress(GaveUp):
            if find_moves(stances, rest, level) is None:
                members = rest
    return members
