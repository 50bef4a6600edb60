"""Fetching a year's archive from the agency, which happens only on request."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath

from bayeschoice.datasets.national_survey.codebooks import Codebook
from bayeschoice.errors import DataError


def fetch_archive(book: Codebook, folder: Path) -> None:
    """Fetch the archive into a folder, check it against its checksum, and unpack the households and vehicles."""
    import pooch

    archive = folder / PurePosixPath(book.url).name
    by_hand = f"Get it with a browser, and unzip it in {str(folder)!r}."
    try:
        if not archive.exists():
            folder.mkdir(parents=True, exist_ok=True)
            pooch.retrieve(book.url, f"sha256:{book.sha256}", archive.name, folder)
        elif pooch.file_hash(str(archive)) != book.sha256:  # pooch would replace it
            raise DataError(f"{str(archive)!r} is not the known archive of {book.year}. Unzip it, or move it away.")
        with zipfile.ZipFile(archive) as zipped:
            for member in (book.vehicles_file, book.households_file):  # the last marks the year as complete
                target = folder / PurePosixPath(member).name
                if not target.exists():
                    with zipped.open(member) as source, (partial := target.with_suffix(".part")).open("wb") as sink:
                        shutil.copyfileobj(source, sink)
                    partial.rename(target)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"{book.url} could not be saved ({error}). {by_hand}") from None
    except ValueError:
        raise DataError(f"{book.url} fails its checksum, so it is damaged or a new release. {by_hand}") from None
