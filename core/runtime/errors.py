"""The errors that `core` raises on purpose."""


class RxError(Exception):
    """Bad input or a failed file operation. The message names the cause and the way out."""


class Cancelled(RxError):
    """The progress callback asked to stop."""

    def __init__(self, message: str = "Cancelled. No output was written.") -> None:
        super().__init__(message)
