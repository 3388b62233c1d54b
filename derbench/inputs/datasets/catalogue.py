"""What is known of each data set without opening it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RemoteFile:
    name: str
    url: str
    checksum: str


@dataclass(frozen=True)
class Dataset:
    """`test_month` and the battery are those of the paper's case study."""

    name: str
    timezone: str
    test_month: str
    capacity_kwh: float
    power_kw: float
    files: tuple[RemoteFile, ...]


BDGP_BUILDING = "Bobcat_education_Dylan"
BDGP_CAVEAT = (
    f"bdgp: The paper names no building. This is {BDGP_BUILDING}, whose test day is close to the "
    "paper's but not the same."
)

_FIGSHARE = "https://ndownloader.figshare.com/files"
_BDG2 = (
    "https://media.githubusercontent.com/media/buds-lab/building-data-genome-project-2/"
    "9b97ccbe90096aff42ed4fd6493bf7ae692d7118/data/meters/raw"
)
_HOUSEZERO_FILES = (
    RemoteFile(
        "48190963_Loads_hourly.csv", f"{_FIGSHARE}/51042623", "md5:271b9d4f3376525a6785820c6a6e3a16"
    ),
    RemoteFile(
        "48190948_Loads_hourly.csv", f"{_FIGSHARE}/51042611", "md5:3924ba3e24c42e0093d8f97ee8c0a00f"
    ),
)
_BDGP_FILES = (
    RemoteFile(
        "electricity.csv",
        f"{_BDG2}/electricity.csv",
        "sha256:039d909d8981e2d69eaeb366144e6ab7e84fa5e7e216aee42bddd95384a66418",
    ),
    RemoteFile(
        "solar.csv",
        f"{_BDG2}/solar.csv",
        "sha256:efa65f32b1661b733bd29818c097a2ddc2f36034bdce7bd757d87bfe13af0ead",
    ),
)
DATASETS = {
    "housezero": Dataset("housezero", "America/New_York", "2024-05", 5, 1, _HOUSEZERO_FILES),
    "bdgp": Dataset("bdgp", "America/Denver", "2017-12", 350, 50, _BDGP_FILES),
}
