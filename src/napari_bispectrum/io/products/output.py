"""Writing products so that a failure never leaves half of one, or harms an earlier one."""

import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from astropy.io import fits

from napari_bispectrum.errors import BispectrumError, OutputError, OutputExistsError
from napari_bispectrum.io.streams import PathLike

# Seconds between attempts to replace a file.
_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5)


def check_output(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """Fail now, not after the work, if ``path`` cannot be written or is one of ``inputs``."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise OutputError(f"{path} is a folder. Give the name of the file to write.")
        if path.exists():
            if any(Path(source).exists() and path.samefile(source) for source in inputs):
                raise OutputError(f"{path} is an input, and inputs are never written to. Give another name.")
            if not path.is_file():
                raise OutputError(f"{path} is not an ordinary file. Give another name.")
            if not overwrite:
                raise OutputExistsError(
                    f"{path} exists. Give another name, or --overwrite (overwrite=True) to replace it."
                )
        if not path.parent.is_dir():
            raise OutputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
        if not os.access(path.parent, os.W_OK):
            raise OutputError(f"Cannot write {path}: its folder is read-only. Choose another folder.")
    except BispectrumError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from error
    return path


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden, unused path beside ``path``, which takes its name once the block has succeeded."""
    path = check_output(path, overwrite=overwrite)
    target = path.resolve()  # Write through a link, not over it.
    temporary = target.with_name(f".{target.stem[:32]}-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        check_output(path, overwrite=overwrite)  # Another program may have taken the name meanwhile.
        _replace(temporary, target)
    except BispectrumError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_fits(hdulist: fits.HDUList | fits.PrimaryHDU, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a FITS file atomically, compressed if its name ends in .gz or .bz2."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        hdulist.writeto(temporary, output_verify="silentfix")


def _replace(temporary: Path, target: Path) -> None:
    """Windows refuses to replace a file that is open: briefly in a virus scanner, or for good in a viewer."""
    for pause in (*_PAUSES, None):
        try:
            temporary.replace(target)
            return
        except PermissionError as error:
            if pause is None:
                raise OutputError(
                    f"Cannot replace {target}: {error.strerror}. "
                    "It may be open in another program. Close that, or give another name."
                ) from error
            time.sleep(pause)


def _cannot_write(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"Cannot write {path}: {error.strerror or error}. Check the free space and permissions of its folder."
    )
