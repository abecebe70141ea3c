"""The routes that move files: uploads, downloads, and reading a dropped folder's names."""

import shutil
import tempfile
from pathlib import Path, PureWindowsPath

import msgspec
from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response

from labctl import Client, Job, LabError
from labctl.packs import download_pack
from labctl.spreadsheets import read_table
from labctl.takes import find_takes
from labd.protocol import limits
from labd.protocol.formats import FORMATS, PLUGIN_FORMATS, file_stem
from labd.protocol.replies import Transfer
from labweb.requests import as_sender, body_of

_ENDINGS = {"plots": ".json", "render": ".wav", "stimulus": ".wav", "rig-check": ".txt"}
_LONGEST_STEM = 60


async def upload(request: Request) -> Response:
    """Pass the body on in chunks, as it arrives."""
    if int(request.headers.get("content-length", 0)) > limits.UPLOAD_BYTES:
        raise LabError(f"A file may hold {limits.UPLOAD_BYTES >> 30} GiB. Shorten it.")
    sent: dict[str, object] = {}

    async def send(chunk: bytes) -> None:
        reply = await as_sender(request, lambda client: client.call_as_json("upload", sent, [chunk]))
        transfer = msgspec.json.decode(reply, type=Transfer)
        sent.update(id=transfer.id, offset=transfer.size_bytes)

    # An empty chunk first, so that somebody who may not upload is refused before any of it is read.
    await send(b"")
    pending = bytearray()
    async for piece in request.stream():
        pending += piece
        while len(pending) >= limits.CHUNK_BYTES:
            await send(bytes(pending[: limits.CHUNK_BYTES]))
            del pending[: limits.CHUNK_BYTES]
    await send(bytes(pending))
    return JSONResponse(sent["id"])


async def download(request: Request) -> Response:
    folder = Path(tempfile.mkdtemp(prefix="labd-web-"))
    try:
        path = await as_sender(request, lambda client: _fetch(client, request.path_params["id"], folder))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # Never as a page: a report's script must not run where the token is kept.
    cleanup = BackgroundTask(shutil.rmtree, folder)
    return FileResponse(path, media_type="application/octet-stream", filename=path.name, background=cleanup)


def _fetch(client: Client, name: str, folder: Path) -> Path:
    """Download a result or a job's file under a good name. What is a folder becomes a zip file of it."""
    found = client.show(name)
    if isinstance(found, list):
        raise LabError(f"{name} is a sweep, which has no file. Choose one of its jobs.")
    asked = found.request if isinstance(found, Job) else {"format": "h5"}
    stem = file_stem(asked.get("name") or found.device).strip(".")[:_LONGEST_STEM] or "labd"
    kind, file_format = found.kind, asked.get("format")
    if kind != "pack" and file_format not in PLUGIN_FORMATS:
        ending = ".zip" if file_format == "pair" else FORMATS[file_format].suffix if file_format else None
        ending = f"-datasheet.{asked['file_type']}" if "file_type" in asked else ending
        path = folder / (stem + (ending or _ENDINGS.get(kind, ".html")))
        client.download(found.id, path)
        return path
    assert isinstance(found, Job)
    content = folder / "content" / (stem if kind == "pack" else f"{stem}.{file_format}")
    if kind == "pack":
        download_pack(client, found, content, force=False)
    else:
        client.download_plugin(found, content)
    return Path(shutil.make_archive(str(folder / content.name), "zip", content.parent))


class _Dropped(msgspec.Struct):
    device: str
    files: dict[str, bytes]
    """By their paths within the folder. Only a table comes with its content."""
    dry: str | None = None


def _require_inside(name: str) -> None:
    path = PureWindowsPath(name)
    if path.anchor or ".." in path.parts or "\0" in name:
        raise LabError(f"'{name}' is not among the dropped files. Give paths from within the folder.")


async def takes(request: Request) -> Response:
    """Pair the files of a dropped folder, and read their knobs, just as `labctl import` does."""
    dropped = await body_of(request, _Dropped)
    return JSONResponse(await as_sender(request, lambda client: _takes_in(client, dropped)))


def _takes_in(client: Client, dropped: _Dropped) -> dict[str, object]:
    knobs = next((known.knobs for known in client.devices() if known.id == dropped.device), {})
    if len(dropped.files) > 2 * limits.SWEEP_SETTINGS:
        raise LabError(f"These are over {2 * limits.SWEEP_SETTINGS} files. Drop fewer.")
    remarks: list[str] = []
    with tempfile.TemporaryDirectory(prefix="labd-web-") as name:
        folder = Path(name)
        try:
            _write_stand_ins(dropped.files, folder)
            dry = folder / dropped.dry if dropped.dry and dropped.dry in dropped.files else None
            declared = {knob: one["positions"] for knob, one in knobs.items()}
            found = find_takes(folder, dropped.device, dry, declared, remarks.append)
        except LabError as error:
            raise LabError(str(error).replace(f"{name}/", "").replace(name, "The folder")) from None
        except OSError as error:
            raise LabError(f"These files' names cannot be used: {error.strerror}. Rename them.") from None
    rows = [
        vars(take) | {side: getattr(take, side).relative_to(folder).as_posix() for side in ("dry", "wet")}
        for take in found
    ]
    return {"takes": rows, "remarks": remarks}


def _write_stand_ins(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        _require_inside(name)
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        # A table must not make the server look at its own files.
        rows = read_table(path, ("output", "wet")) if path.suffix.lower() == ".csv" else None
        for row in (rows or {}).values():
            for column in row.keys() & {"input", "dry", "output", "wet"}:
                _require_inside(row[column])
