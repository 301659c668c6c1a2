"""The public errors, apart from other types so that they load without NumPy."""

from arbordex_morph.errors import (
    AccessError as AccessError,
    ArbordexError as ArbordexError,
    InvalidArgumentError as InvalidArgumentError,
    LimitError as LimitError,
    NotFoundError as NotFoundError,
    ReadError as ReadError,
    UnavailableError as UnavailableError,
)
