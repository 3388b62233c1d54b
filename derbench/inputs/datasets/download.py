"""Fetching a full data set into the cache."""

import os
from pathlib import Path
from typing import Any

import pooch

from derbench.errors import RunError
from derbench.inputs.datasets.catalogue import Dataset

TIMEOUT_S = 60


def cache_folder(dataset: Dataset) -> Path:
    return Path(os.environ.get("DERBENCH_CACHE") or pooch.os_cache("derbench")) / dataset.name


def fetch(dataset: Dataset, mirror: str | None = None, progress: Any = False) -> list[Path]:
    """Download what the cache lacks. A file enters the cache only if its checksum is right.

    `mirror` is an address that serves the files under their own names. `progress` is a progress
    bar as pooch takes it.
    """
    pooch.get_logger().setLevel("WARNING")
    folder = cache_folder(dataset)
    downloader = pooch.HTTPDownloader(progressbar=progress, chunk_size=1 << 16, timeout=TIMEOUT_S)
    for file in dataset.files:
        url = f"{mirror.rstrip('/')}/{file.name}" if mirror else file.url
        try:
            pooch.retrieve(url, file.checksum, file.name, folder, downloader=downloader)
        except (OSError, ValueError) as error:
            is_corrupt = not isinstance(error, OSError)
            cause = "it is cut short or altered, for its checksum is wrong" if is_corrupt else error
            raise RunError(
                f"Could not fetch {url}: {cause}. Try again, or save it by hand as {file.name} "
                "and pass its folder as --data-dir."
            ) from None
    return [folder / file.name for file in dataset.files]
