"""Bounds on what a client may send."""

REQUEST_BYTES = 1 << 20
PLAN_BYTES = 8 << 20
CHUNK_BYTES = 1 << 20
# ZeroMQ drops the sender of a larger frame with no reply, so this sits well above the limits that get one.
FRAME_BYTES = 16 << 20
UPLOAD_BYTES = 4 << 30
SWEEP_SETTINGS = 5000
UPLOADED_BYTES_EACH = 16 << 30
UNFINISHED_JOBS_EACH = 10_000
TOKENS_EACH = 100
TOKEN_HOURS = 90 * 24
SCHEDULES_EACH = 100
WAITING_REQUESTS_EACH = 200
NESTING = 16
BATCH_REQUESTS = 50
KNOBS = 64
JOINED_KNOBS = 8
EXPLORED_SETTINGS = 96


def request_bytes(method: object) -> int:
    """Return the most bytes that this method's request may have. A plan holds a request for each of its rows."""
    return PLAN_BYTES if method in ("plan", "estimate") else REQUEST_BYTES


COMPARED_MODELS = 12
CHAINED_MODELS = 16
