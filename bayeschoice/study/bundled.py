"""The studies that ship with the package. Listing them imports nothing that is slow."""

from pathlib import Path


def bundled_studies() -> dict[str, Path]:
    """Find the studies that ship with the package: inside it in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
