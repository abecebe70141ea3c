"""Methods that move files."""

from labd.errors import LabError
from labd.protocol import parameters
from labd.protocol.replies import Job, State, Transfer
from labd.server.requests.rpc import Call
from labd.server.requests.transfers import read_chunk
from labd.server.service import LabService
from labd.store.lookup import find_anything, not_deleted


def upload(service: LabService, params: parameters.Upload, call: Call) -> Transfer:
    if len(call.attachments) != 1:
        raise LabError("Send the chunk's bytes as exactly one frame after the request.")
    if shortage := service.waits.disk_shortage():
        raise LabError(f"No upload is taken while {shortage}.")
    return service.files.receive(call.user, params.id, params.offset, call.attachments[0])


def download(service: LabService, params: parameters.Download, call: Call) -> Transfer:
    found = find_anything(service.queue, params.id)
    path = service.state.output(found.id) if isinstance(found, Job) else service.state.artifact(not_deleted(found).id)
    if isinstance(found, Job) and found.state is not State.DONE:
        fix = "Retry it" if found.state.finished else "Wait for it"
        raise LabError(f"Job {found.id} has no file, because it is {found.state}. {fix}.")
    if not path.exists():
        raise LabError(f"{found.id} has no file. Give an artifact, or a job that made a file in the last week.")
    chunk, size = read_chunk(path, params.offset)
    call.reply_frames.append(chunk)
    return Transfer(found.id, size)
