"""The reader for a file."""

from rbwave.files import PathLike
from rbwave.records.exports import open_export
from rbwave.records.traces import Capture, Request


def open_capture(path: PathLike, request: Request) -> Capture:
    return open_export(path, request)
