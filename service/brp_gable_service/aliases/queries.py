"""Setting an alias, and what its callers would notice if it moved to another model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from brp_gable.features.definitions import code_key, in_words
from brp_gable.features.values import Reader, Unreadable, reader_for
from brp_gable.model import Model
from brp_gable.text.model import outcome_changes, value_or_none
from brp_gable_schemas.api import Alias, ModelResource
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.history import Definition, window_length
from brp_gable_schemas.rules import value_text
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now, take_turns
from brp_gable_service.db.tables import aliases, audit
from brp_gable_service.fhir.queries import loses_mapping
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.versions import Check
from brp_gable_service.models import queries as models
from brp_gable_service.monitoring import queries as monitors

MAPPING_LOST = Notice(code="mapping_lost", message="The new model has no confirmed FHIR mapping.")


def listed(connection: sa.Connection) -> list[Alias]:
    rows = connection.execute(aliases.select().order_by(aliases.c.name))
    return [Alias(**row._asdict()) for row in rows]


def find(connection: sa.Connection, name: str) -> Alias | None:
    row = connection.execute(aliases.select().where(aliases.c.name == name)).first()
    return Alias(**row._asdict()) if row else None


def require(connection: sa.Connection, name: str) -> Alias:
    if (alias := find(connection, name)) is None:
        raise monitors.no_such_alias()
    return alias


def move(connection: sa.Connection, name: str, reference: str, force: bool, check: Check) -> Alias:
    """Create the alias or move it, unless its callers would notice."""
    take_turns(connection, "aliases")
    model_id = models.ready_id(connection, reference, lock=True)
    check(before := find(connection, name))
    found = differences(connection, before.model_id, model_id) if before and not force else []
    if any(difference.code != "horizons_changed" for difference in found):
        detail = " ".join(difference.message for difference in found)
        detail += " Set `force` to true to move the alias all the same."
        raise Problem(409, "incompatible_model", detail, differences=found)
    return point(connection, name, model_id, force)


def previous(connection: sa.Connection, alias: Alias) -> ModelResource | None:
    """The model that the alias pointed at before this one, if that is still there."""
    moves = (
        sa.select(audit.c.detail).where(audit.c.action == "alias_set").order_by(audit.c.id.desc())
    )
    own = (each for each in connection.scalars(moves).all() if each["alias"] == alias.name)
    earlier = next((id for each in own if (id := each.get("previous")) != alias.model_id), None)
    with suppress(Problem):
        return models.resource(connection, models.ready_id(connection, earlier or ""))
    return None


def differences(connection: sa.Connection, old_id: str, new_id: str) -> list[Notice]:
    if models.status_of(connection, old_id) != "ready":
        return []  # A demonstration model has its alias before it can have callers.
    old, new = models.load(connection, old_id), models.load(connection, new_id)
    found = list(outcome_changes(old.document.outcome, new.document.outcome))
    known = {feature.name: feature for feature in old.features}
    for feature in new.features:
        found += _changes(known.get(feature.name), feature)
    found += _history_changes(old, new)
    found += _predictions_lost(old, new)
    return [*found, MAPPING_LOST] if loses_mapping(connection, old_id, new_id) else found


def _predictions_lost(old: Model, new: Model) -> Iterator[Notice]:
    """A published model gives only what its source states."""
    lost = sorted({*(old.document.horizons or ())} - {*(new.document.horizons or ())})
    if _lacks_risks(new) and not _lacks_risks(old):
        yield Notice(code="outcome_changed", message="For some totals the new model has no risk.")
    elif lost and new.scorer.link.has_horizons and not new.document.is_measured:
        message = f"The new model gives no risk at {value_or_none(lost)}."
        yield Notice(code="outcome_changed", message=message)
    elif (before := old.document.baseline) and (after := new.document.baseline):
        was, now = (value_or_none(each.document.horizons) for each in (old, new))
        changes = [f"The default horizons change from {was} to {now}."] * (was != now)
        if after.max_time < before.max_time:
            ends = f"{value_text(after.max_time)}, not {value_text(before.max_time)}"
            changes.append(f"The longest horizon becomes {ends}.")
        yield from (Notice(code="horizons_changed", message=change) for change in changes)


def _lacks_risks(model: Model) -> bool:
    return any(notice.code == "no_stated_risk" for notice in model.document.warnings)


def point(connection: sa.Connection, name: str, model_id: str, force: bool = False) -> Alias:
    alias = Alias(name=name, model_id=model_id, updated_at=now())
    previous = models.aliased(connection, name)
    change = aliases.update().where(aliases.c.name == name) if previous else aliases.insert()
    connection.execute(change.values(alias.model_dump()))
    record(connection, "alias_set", model_id, alias=name, previous=previous, force=force)
    return alias


def remove(connection: sa.Connection, name: str, check: Check) -> None:
    take_turns(connection, "aliases")
    check(alias := require(connection, name))
    if monitor := monitors.find(connection, name):
        monitors.stop(connection, monitor)
    connection.execute(aliases.delete().where(aliases.c.name == name))
    record(connection, "alias_delete", alias.model_id, alias=name)


def _changes(before: Feature | None, after: Feature) -> Iterator[Notice]:
    about = partial(Notice.about, after.name)
    if before is None:
        yield about("new_feature", "is needed, and was not before.")
        return
    if before.unit != after.unit:
        change = f"from {value_or_none(before.unit)} to {value_or_none(after.unit)}"
        yield about("unit_changed", f"changes its unit {change}.")
    if isinstance(after, CategoricalFeature) and not isinstance(before, CategoricalFeature):
        yield about("levels_lost", "took any number, and now takes only its levels.")
        return
    old, new = reader_for(before), reader_for(after)
    lost, changed = [], []
    for value in dict.fromkeys([*_named_values(before), *(after.na_values or ())]):
        if (was := _read(old, value)) is None:
            continue
        if (now := _read(new, value)) is None:
            lost.append(value)
        elif not _means_the_same(before, was, new, now):
            changed.append(value)
    if lost:
        yield about("levels_lost", f"no longer takes {', '.join(map(value_text, lost))}.")
    if changed:
        values = ", ".join(map(value_text, changed))
        yield about("meaning_changed", f"gives another meaning to {values}.")


def _history_changes(old: Model, new: Model) -> Iterator[Notice]:
    for name in (name for name in new.scorer.inputs if name in old.scorer.inputs):
        about = partial(Notice.about, name, "definition_changed")
        before, after = old.scorer.inputs[name], new.scorer.inputs[name]
        was, now = before.feature.definition, after.feature.definition
        if _meaning(was, old) != _meaning(now, new):
            words = [in_words(each) if each else "a ready value" for each in (was, now)]
            change = f"{words[0]}, and is now {words[1]}"
            if words[0] == words[1]:
                change = "built with other codes, missing values or another time zone"
            yield about(f"was {change}.")
        elif before.may_be_empty and not after.may_be_empty:
            yield about("could have an empty window, which now needs `fill_missing`.")


def _meaning(definition: Definition | None, model: Model) -> tuple[object, ...] | None:
    """What decides the value, however it is spelt. The unit is compared as the feature's."""
    if definition is None:
        return None
    codes, window = set(map(code_key, definition.codes)), window_length(definition.window)
    zone = model.document.history and model.document.history.time_zone
    return (
        definition.summary,
        codes,
        window,
        definition.texts,
        {*(definition.na_values or ())},
        zone,
    )


def _named_values(feature: Feature) -> Iterator[Level]:
    if isinstance(feature, CategoricalFeature):
        yield from feature.levels
        yield from feature.value_labels or ()
    yield from feature.na_values or ()


def _means_the_same(before: Feature, was: float, new: Reader, now: float) -> bool:
    if math.isnan(was) or math.isnan(now):
        return math.isnan(was) and math.isnan(now)
    # Positions differ between models, so the new one is asked where the old meaning lies.
    meant = before.levels[int(was)] if isinstance(before, CategoricalFeature) else was
    return _read(new, meant) == now


def _read(reader: Reader, value: Level) -> float | None:
    """NaN for a missing value, and None for a refused one."""
    try:
        return reader.read(value)
    except Unreadable:
        return None
