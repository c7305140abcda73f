"""The part of a study's description that may change on resuming, as events and from them."""

import json
from collections.abc import Sequence

from aeajax.evidence.goal import Goal, checked_goal
from aeajax.evidence.limits import checked_limits
from aeajax.selection.declared import checked_bounds, checked_known
from aeajax.selection.description import Description, Objective
from aeajax.selection.design_factors import as_json, from_json
from aeajax.selection.outputs import check_as_declared, named_values, stored_outputs
from aeajax.selection.state.events import Event


def amendments(
    held: Description, asked: Description, runs: Sequence[Sequence[Event]], names: Sequence[object]
) -> list[Event]:
    """The events that enter what is new in a call; an error if the designs' finished `runs` do not allow it."""
    new, events = asked.over(held), []
    if new.objectives and new.objectives != held.objectives:
        events, held = [Event("objectives", detail=json.dumps(new.objectives))], held.with_front(new.objectives)
    if new.goal and new.goal != held.goal:
        events += [
            Event(name, value=value) if isinstance(value, float) else Event(name, detail=json.dumps(value, default=str))
            for name, value in new.goal._asdict().items()
        ]
    if (bounds := dict(new.bounds or {})) != (held.bounds or {}):
        events.append(
            Event("bounds", detail=json.dumps(bounds[new.objective] if bounds.keys() == {new.objective} else bounds))
        )
    if (new.known or ()) != (held.known or ()):
        events.append(Event("known", detail=json.dumps(new.known)))
    if (texts := list(map(str, new.limits or ()))) != list(map(str, held.limits or ())):
        events.append(Event("constraints", detail=json.dumps(texts)))
    if new.factors and new.factors != held.factors:
        events.append(Event("factors", detail=as_json(new.factors)))
    if (new.costs or ()) != (held.costs or ()):
        events.append(Event("costs", detail=json.dumps(new.costs)))
    if new.baseline != held.baseline:
        events.append(Event("baseline", new.baseline))
    kinds = {event.kind for event in events}
    for own, name in zip(runs, names, strict=True):
        for event in own if len(new.outputs) > 1 and kinds & {"constraints", "objectives"} else ():
            named_values(stored_outputs(event.detail), new, name)
        if kinds & {"bounds", "known"}:
            check_as_declared(new, [(event.value, event.detail) for event in own], name)
    return events


def amended(held: Description, event: Event) -> Description | None:
    """The description after an event; None if that is no amendment."""
    match event:
        case Event("tolerance" | "confidence", None, None, float(value)):
            return held.replace(goal=(held.goal or Goal())._replace(**{event.kind: value}))
        case Event("tolerance", detail=str(detail)):
            return held.replace(goal=checked_goal((held.goal or Goal()).confidence, json.loads(detail)))
        case Event("objectives", detail=str(detail)):
            return held.with_front(tuple(Objective(*own) for own in json.loads(detail)))
        case Event("bounds", detail=str(detail)):
            return held.replace(bounds=checked_bounds(json.loads(detail), held.objective))
        case Event("known", detail=str(detail)):
            return held.replace(known=checked_known(json.loads(detail)))
        case Event("constraints", detail=str(detail)):
            return held.replace(limits=checked_limits(json.loads(detail)))
        case Event("factors", detail=str(detail)):
            return held.replace(factors=from_json(detail))
        case Event("costs", detail=str(detail)):
            return held.replace(costs=costs if isinstance(costs := json.loads(detail), str) else tuple(costs))
        case Event("baseline", int(design)):
            return held.replace(baseline=design)
        case Event("timed"):
            return held.replace(is_timed=True)
    return None
