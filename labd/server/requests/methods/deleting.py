"""Methods that delete results, bring them back, and empty the trash."""

from contextlib import suppress

from msgspec.structs import replace

from labd.errors import LabError
from labd.jobs.kinds.needs import protected
from labd.protocol import parameters
from labd.protocol.replies import Removal, Row
from labd.protocol.roles import Role
from labd.server.requests.access import require_owner, role_of
from labd.server.requests.methods.finding import require_known_names, require_tags_in_use, with_whole_names
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_results, how_deleted


def _removal(service: LabService, rows: list[Row]) -> Removal:
    size_bytes = 0
    for row in rows:
        with suppress(FileNotFoundError):
            size_bytes += service.state.locate(row.id).stat().st_size
    return Removal(rows=rows, size_bytes=size_bytes)


def _require_own(service: LabService, rows: list[Row], call: Call) -> None:
    for row in rows:
        require_owner(call.user, service.inventory, row.user, f"The {row.kind} {row.id}")


def _is_admin(service: LabService, call: Call) -> bool:
    return role_of(call.user, service.inventory) is Role.ADMIN


def _delete(service: LabService, rows: list[Row], dry_run: bool, call: Call) -> Removal:
    removal = _removal(service, rows)
    if rows and not dry_run:
        removal.id = service.curation.delete(rows, call.user).id
        removal.rows = service.queue.catalogue.index.listing.where("id", (row.id for row in rows))
    return removal


def delete(service: LabService, params: parameters.ByIds, call: Call) -> Removal:
    """Delete all of them, or none. A request that is sent again gets the same reply as the first."""
    named = find_results(service.queue, params.ids)
    _require_own(service, named, call)
    rows = [row for row in named if not row.deleted]
    if not (rows or params.dry_run) and (deletion := named[0].deleted):
        return replace(_removal(service, named), id=deletion.id)
    reasons = protected(service.waits.sources(service.inventory))
    for row in rows:
        if row.id in reasons:
            raise LabError(f"Nothing was deleted: the {row.kind} {row.id} {reasons[row.id]}.")
    return _delete(service, rows, params.dry_run, call)


def prune(service: LabService, params: parameters.Prune, call: Call) -> Removal:
    """Passes over whatever the caller may not delete."""
    index = service.queue.catalogue.index
    if not any(getattr(params, name) for name in parameters.Selection.__struct_fields__):
        raise LabError("That would take everything. Give an age, a device, a tag or another test.")
    require_tags_in_use(service, params.keep_tags)
    selection = with_whole_names(service, params)
    rows = index.listing.select(selection)
    if not rows:
        require_known_names(service, selection)
    reasons = protected(service.waits.sources(service.inventory))
    if params.keep_models:
        modelled = index.modelled_captures()
        rows = [row for row in rows if row.kind == "capture"]
        reasons |= {row.id: "has no model to stand in for it" for row in rows if row.id not in modelled}
    spared = {tag.lower() for tag in params.keep_tags}
    reasons |= {row.id: f"is tagged {tag}" for row in rows for tag in row.tags if tag.lower() in spared}
    if not _is_admin(service, call):
        reasons |= {row.id: f"belongs to {row.user}" for row in rows if row.user != call.user}
    removal = _delete(service, [row for row in rows if row.id not in reasons], params.dry_run, call)
    removal.kept = {row.id: reasons[row.id] for row in rows if row.id in reasons}
    return removal


def undelete(service: LabService, params: parameters.ByIds, call: Call) -> Removal:
    index = service.queue.catalogue.index
    named = find_results(service.queue, params.ids)
    _require_own(service, named, call)
    deleted = [row for row in named if row.deleted]
    rows = [row for row in deleted if service.curation.can_undelete(row)]
    lost = [row for row in deleted if not service.curation.can_undelete(row)]
    if lost and not rows:
        (first,) = index.each([lost[0].id])
        is_purged = first.deleted and first.deleted.is_purged
        raise LabError(
            how_deleted(first) if is_purged else f"The file of {first.id} is gone. Restore it from a backup."
        )
    if not params.dry_run:
        service.curation.undelete(rows)
    removal = _removal(service, index.listing.where("id", (row.id for row in rows)))
    removal.kept = {row.id: "has left the trash" for row in lost}
    return removal


def empty_trash(service: LabService, params: parameters.EmptyTrash, call: Call) -> Removal:
    if not service.curation.may_purge:
        raise LabError(
            f"This lab is a backup, and keeps what is deleted. If it is now the lab itself, remove "
            f"{service.state.backup_mark}, and start labd again."
        )
    if params.ids:
        rows = [row for row in find_results(service.queue, params.ids) if row.deleted and not row.deleted.is_purged]
        _require_own(service, rows, call)
    else:
        own = parameters.Selection(user=None if _is_admin(service, call) else call.user)
        rows = service.queue.catalogue.index.listing.select(own, in_trash=True)
    removal = _removal(service, rows)
    if not params.dry_run:
        service.curation.purge(rows)
    return removal
