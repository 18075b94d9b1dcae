"""`brp-gable samples`: tables on which to try the manual's examples."""

from pathlib import Path
from typing import Annotated

import typer

from brp_gable.errors import DataError


def samples(
    folder: Annotated[Path, typer.Argument(file_okay=False, help="Where to write them.")] = Path(),
) -> None:
    """Write the sample tables that the manual uses: two public cohorts and a simulated ward."""
    from brp_gable_service.demo.samples import sample_files

    contents = {folder / name: content for name, content in sample_files().items()}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            message = f"{path} exists and is not the sample. Name another folder."
            raise DataError("invalid_option", message)
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
        print(path)
