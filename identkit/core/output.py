"""Write files whole or not at all."""

import os
from pathlib import Path

from identkit.core.errors import OptionError


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write a UTF-8 file atomically: a reader sees the old contents or the new, never a part."""
    target = Path(path).expanduser()
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OptionError(f"Cannot write {str(path)!r}: {error.strerror}. Choose another path.") from None
    finally:
        if draft.is_file():
            draft.unlink()
