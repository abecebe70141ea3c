"""Methods that add to what is known of stored results."""

from labd.errors import LabError, Message
from labd.protocol import parameters
from labd.protocol.replies import Clearance, Row
from labd.protocol.summaries import captures_of, suspects_of
from labd.server.requests.access import require_owner
from labd.server.requests.admission import require_tags
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_results, how_deleted, known_devices

_MOST_TAGS = 50


def annotate(service: LabService, params: parameters.Annotate, call: Call) -> list[Row]:
    index = service.queue.catalogue.index
    require_tags(params.add_tags)
    for row in index.listing.where("id", params.add_tags):
        raise LabError(f"'{row.id}' is the id of a {row.kind}, and no tag. Tag one result, job or sweep at a time.")
    unwanted = {tag.lower() for tag in params.remove_tags}
    named = find_results(service.queue, params.ids)
    if not (rows := [row for row in named if not row.deleted]):
        raise LabError(how_deleted(index.each([named[0].id])[0]))
    changes = {}
    for row in rows:
        require_owner(call.user, service.inventory, row.user, f"The {row.kind} {row.id}")
        tags = [tag for tag in dict.fromkeys([*row.tags, *params.add_tags]) if tag.lower() not in unwanted]
        if len(tags) > _MOST_TAGS:
            raise LabError(f"{row.id} would have over {_MOST_TAGS} tags. Remove some.")
        notes = row.notes if params.notes is None else params.notes
        if (tags, notes) != (row.tags, row.notes):
            changes[row.id] = {"tags": tags, "notes": notes}
    service.curation.annotate(changes)
    return index.listing.where("id", (row.id for row in rows))


def clear_suspect(service: LabService, params: parameters.ClearSuspect, call: Call) -> list[Row]:
    index = service.queue.catalogue.index
    if not params.reason.strip():
        raise LabError("Give a reason, which stays with the captures.")
    devices = known_devices(service.queue).intersection(params.ids)
    named = index.each(row.id for row in find_results(service.queue, (n for n in params.ids if n not in devices)))
    ids = [artifact_id for one in named for artifact_id in (one.id, *captures_of(one), *suspects_of(one))]
    for device in devices:
        ids += [row.id for row in index.listing.select(parameters.Selection(device=device)) if row.kind != "model"]
    captures = [one for one in index.each(dict.fromkeys(ids)) if one.suspect or one.cleared]
    if not captures:
        raise LabError(Message("None of these is suspect. Name captures that are.", "list-results", kind="capture"))
    clearance = Clearance(call.user, service.queue.clock.now(), params.reason)
    service.curation.annotate({one.id: {"cleared": clearance} for one in captures if one.suspect})
    return index.listing.where("id", (one.id for one in captures))
