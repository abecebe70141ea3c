"""JSON-RPC error codes."""

from enum import IntEnum

from labd.errors import LabError


class Code(IntEnum):
    PARSE_ERROR = -32700
    INVALID_REQUEST = -32600
    METHOD_NOT_FOUND = -32601
    INVALID_PARAMS = -32602
    INTERNAL_ERROR = -32603
    REFUSED = -32000
    NOT_FOUND = -32001
    FORBIDDEN = -32002


class RpcError(LabError):
    """The daemon's reply to a request that it will not carry out."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code
