"""What a component offers of one action, as guarded commands, and how offers combine (Hillston 1996, section 3.3).

An offer has its activities twice: at their rates, and as shares of the apparent rate. A parent takes one of the two,
so the result stays linear in the size of the model, and most divisions fold away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mc.expr import FALSE, ONE, TRUE, ZERO, Expr, all_of, any_of, apply, if_else, total
from mc.guarded import Choice, Fail, Joint, Move
from mc.source import Place


@dataclass(frozen=True)
class Offer:
    #: The activities, weighted by their rates or passive weights.
    move: Move
    #: The activities, with weights that sum to 1.
    shares: Move
    #: The apparent rate, or the total passive weight; 0 where nothing is enabled.
    rate: Expr
    #: Where some enabled activity is active, and where some is passive.
    active: Expr
    passive: Expr
    #: A passive activity, for messages.
    place: Place | None

    @property
    def enabled(self) -> Expr:
        return self.active | self.passive


def choice(moves: Sequence[Move], guard: Expr = TRUE, weight: Expr = ONE) -> Move:
    if len(moves) == 1:
        return replace(moves[0], guard=guard & moves[0].guard, weight=weight * moves[0].weight)
    flat = [part for move in moves for part in (move.parts if isinstance(move, Choice) and _plain(move) else [move])]
    return Choice(tuple(flat), guard=guard, weight=weight)


def joint(moves: Sequence[Move], guard: Expr = TRUE) -> Move:
    parts: list[Move] = []
    for move in moves:
        if isinstance(move, Joint) and move.weight is ONE:
            parts += move.parts
            guard &= move.guard
        else:
            parts.append(move)
    return Joint(tuple(parts), guard=guard)


def _plain(move: Move) -> bool:
    return move.guard is TRUE and move.weight is ONE


def first_place(offers: Sequence[Offer]) -> Place | None:
    return next((offer.place for offer in offers if offer.passive is not FALSE), None)


def compete(offers: Sequence[Offer]) -> Offer:
    """Return the offer of components that perform the action independently: apparent rates add."""
    if len(offers) == 1:
        return offers[0]
    moves, rate = [offer.move for offer in offers], total(offer.rate for offer in offers)
    active, passive = any_of(offer.active for offer in offers), any_of(offer.passive for offer in offers)
    return Offer(choice(moves), choice(moves, active | passive, 1 / rate), rate, active, passive, first_place(offers))


def cooperate(left: Offer, right: Offer) -> Offer:
    """Return the offer of two components that share the action: (r1 / ra(P)) (r2 / ra(Q)) min(ra(P), ra(Q))."""
    enabled = left.enabled & right.enabled
    shares = joint([left.shares, right.shares], enabled)
    passive = left.passive & right.passive
    if left.passive is FALSE and right.active is FALSE:
        move, rate = joint([left.move, right.shares], enabled), left.rate
    elif right.passive is FALSE and left.active is FALSE:
        move, rate = joint([left.shares, right.move], enabled), right.rate
    else:
        rate = apply("min", left.rate, right.rate)
        if not (left.passive is right.passive is FALSE or left.active is right.active is FALSE):
            rate = if_else(left.passive.equals(right.passive), rate, if_else(left.passive, right.rate, left.rate))
        move = choice([shares], weight=rate)
    active = enabled if passive is FALSE else all_of([enabled, left.active | right.active])
    return Offer(move, shares, if_else(enabled, rate, ZERO), active, passive, first_place([left, right]))


def mixed_rates(action: str, where: Expr, place: Place | None) -> Fail:
    message = f"mixed rates: one side of a cooperation offers {action} both actively and passively"
    return Fail(message, guard=where, place=place)
