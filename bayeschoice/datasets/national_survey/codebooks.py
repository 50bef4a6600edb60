"""What the Federal Highway Administration's codebooks say of each year, and where it publishes the files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from bayeschoice.errors import DataError

MISSING_CODES = (-1, -7, -8, -9, ".")  # not asked, refused, not known, not ascertained, and SAS's blank
LIGHT_BODIES = ("car", "van", "suv", "pickup")
OTHER = "other"
BODIES = dict(enumerate(LIGHT_BODIES, 1)) | dict.fromkeys((5, 6, 7, 8, 91, 97), OTHER)
DIVISIONS = {
    1: "New England",
    2: "Middle Atlantic",
    3: "East North Central",
    4: "West North Central",
    5: "South Atlantic",
    6: "East South Central",
    7: "West South Central",
    8: "Mountain",
    9: "Pacific",
}
METRO_SIZES = {6: 0, 1: 1, 2: 2, 3: 3, 4: 4, 5: 5}  # 6 is outside any metropolitan area
TOP_INCOME_OVER_FLOOR = 1.5  # assumed, as the top bracket has no ceiling

_FLOORS_TO_2009 = (*range(0, 80_001, 5_000), 100_000)
_FLOORS_FROM_2017 = (0, 10_000, 15_000, 25_000, 35_000, 50_000, 75_000, 100_000, 125_000, 150_000, 200_000)
_DENSITIES = (50, 300, 750, 1_500, 3_000, 7_000, 17_000, 30_000)  # the agency's own value for each class
_AS_WRITTEN = {value: value for value in _DENSITIES}
_NUMBERED = dict(enumerate(_DENSITIES, 1))
_FUELS_TO_2009 = {1: "diesel", 2: OTHER, 3: "battery", 4: "gasoline"}


@dataclass(frozen=True)
class Codebook:
    """One year's files and codes."""

    year: int
    url: str
    sha256: str
    households_file: str  # its path in the archive
    vehicles_file: str
    fieldwork: tuple[int, int]  # the first and last calendar year of travel days
    national_households: int
    consumer_prices: float  # CPI-U, the mean of the year's months (US Bureau of Labor Statistics)
    income_floors: tuple[int, ...]
    fuels: Mapping[int, str]
    weight: str = "WTHHFIN"
    miles: str = "BESTMILE"
    fuel: str = "FUELTYPE"
    alternative_fuels: Mapping[int, str] = field(default_factory=dict)  # HFUEL, which refines the fuel
    mpg: str = "EIADMPG"
    rated_mpg: str = "EPATMPG"
    price_in_dollars: float = 1.0  # of one unit of GSCOST
    housing_density: str = "HBRESDN"
    housing_classes: Mapping[int, int] = field(default_factory=_AS_WRITTEN.copy)
    population_classes: Mapping[int, int] = field(default_factory=_AS_WRITTEN.copy)
    tenures: Mapping[int, int] = field(default_factory={1: 1, 2: 0, 3: 0, 91: 0, 97: 0}.copy)  # 1 for an owner

    @property
    def incomes(self) -> dict[int, float]:
        """The dollars of the day that stand for each bracket: its middle."""
        floors = self.income_floors
        middles = [(floor + ceiling) / 2 for floor, ceiling in pairwise(floors)]
        return dict(enumerate([*middles, TOP_INCOME_OVER_FLOOR * floors[-1]], 1))


_BOOKS = (
    Codebook(
        2001,
        "https://nhts.ornl.gov/2001/download/Ascii.zip",
        "443d1e6042214a1dcd6ff790cc61e8f9d17386f12c95e40b8a3b8561b678e908",
        "HHPUB.csv",
        "VEHPUB.csv",
        fieldwork=(2001, 2002),
        national_households=107_368_651,
        consumer_prices=177.0,
        income_floors=_FLOORS_TO_2009,
        fuels=_FUELS_TO_2009,
        weight="EXPFLHHN",  # the regional samples have no estimates of miles or fuel
        price_in_dollars=0.01,
        housing_density="HBHRESDN",
        housing_classes={value: value for value in (25, 150, 700, 2_000, 4_000, 6_000)},
    ),
    Codebook(
        2009,
        "https://nhts.ornl.gov/2009/download/Ascii.zip",
        "fa522143b32692e64196380d70d241d04e784f58b1d31421ee48fee6828f7dbb",
        "Ascii/HHV2PUB.CSV",
        "Ascii/VEHV2PUB.CSV",
        fieldwork=(2008, 2009),
        national_households=113_101_330,
        consumer_prices=214.6,
        income_floors=_FLOORS_TO_2009,
        fuels=_FUELS_TO_2009,
    ),
    Codebook(
        2017,
        "https://nhts.ornl.gov/assets/2016/download/csv.zip",
        "4f1917d9470fbf351c325ee9fe7d4cdbf71715775d0e0c974ca57861b4d8704d",
        "hhpub.csv",
        "vehpub.csv",
        fieldwork=(2016, 2017),
        national_households=118_208_251,
        consumer_prices=245.1,
        income_floors=_FLOORS_FROM_2017,
        fuels={1: "gasoline", 2: "diesel", 3: OTHER, 97: OTHER},
        alternative_fuels={1: "diesel", 2: "plug-in hybrid", 3: "battery", 4: "hybrid", 97: OTHER},
        mpg="FEGEMPG",
        rated_mpg="FEGEMPG",
        price_in_dollars=1.0,  # the codebook's label says cents, but its values run from 2.13 to 9.86
    ),
    Codebook(
        2022,
        "https://nhts.ornl.gov/media/2022/download/csv.zip",
        "64530c396d5f164d2259a22f7042f27bee5147babcd367568ddbfafe6c8bf34c",
        "hhv2pub.csv",
        "vehv2pub.csv",
        fieldwork=(2022, 2023),
        national_households=127_544_707,
        consumer_prices=292.6,
        income_floors=_FLOORS_FROM_2017,
        fuels={1: "gasoline", 2: "diesel", 3: "diesel", 4: "plug-in hybrid", 5: "battery", 6: "hybrid", 97: OTHER},
        miles="ANNMILES",
        fuel="VEHFUEL",
        housing_classes=_NUMBERED,
        population_classes=_NUMBERED,
        tenures={1: 1, 2: 1, 3: 0, 4: 0},
    ),
)
CODEBOOKS = {book.year: book for book in _BOOKS}


def codebook(year: int, argument: str = "year") -> Codebook:
    """Give a year's codebook."""
    if year not in tuple(CODEBOOKS):
        raise DataError(f"{argument}={year!r} is no year of the national survey. Choose 2001, 2009, 2017 or 2022.")
    return CODEBOOKS[year]
