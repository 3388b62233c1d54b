"""`derbench data fetch` and `derbench data profile`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from derbench.cli import options
from derbench.cli.console import progress_bar, say, tell
from derbench.errors import InputError, suggest
from derbench.inputs.datasets.catalogue import DATASETS, Dataset

Name = Annotated[str, Argument(help="housezero or bdgp.", show_default=False)]


def fetch(
    name: Name,
    mirror: Annotated[
        str | None,
        Option(
            metavar="URL", envvar="DERBENCH_MIRROR", help="Fetch the same files from here instead."
        ),
    ] = None,
) -> None:
    """Download a full data set into the cache, and check it."""
    from derbench.inputs.datasets import download

    dataset = _dataset(name)
    with progress_bar("Kilobytes") as on_progress:
        paths = download.fetch(dataset, mirror, _DownloadBar(on_progress))
    say("\n".join(map(str, paths)))


def profile(
    name: Name,
    data_dir: options.DataDir = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write <name>.json.")] = Path(
        "data/profiles"
    ),
) -> None:
    """Compute the embedded percentiles again from a data set's series."""
    from derbench.inputs.datasets.profiles import profile_of, write_profile
    from derbench.inputs.datasets.series import read_files, require_files

    dataset = _dataset(name)
    site = read_files(dataset, require_files(dataset, data_dir))
    for note in site.notes:
        tell(f"Warning: {note}")
    write_profile(profile_of(site, dataset.test_month), path := out / f"{dataset.name}.json")
    say(str(path))


def _dataset(name: str) -> Dataset:
    if name not in DATASETS:
        raise InputError(f"{name} is not a data set. {suggest(name, DATASETS)}")
    return DATASETS[name]


class _DownloadBar:
    """Our progress bar behind the methods that pooch calls."""

    def __init__(self, on_progress: Callable[[int, int], None]) -> None:
        self._on_progress = on_progress
        self.total = self._received = 0

    def update(self, count: int) -> None:
        self._received += count
        self._on_progress(self._received // 1000, max(self.total, self._received) // 1000)

    def reset(self) -> None:
        self._received = 0

    close = reset
