"""What all pictures share. They are plain matplotlib figures, made without pyplot, so they need no display."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pwlac_fast.errors import OptionError
from pwlac_fast.files import PathLike, replacing
from pwlac_fast.report.terminal import printable

FORMATS = (".png", ".svg", ".pdf")


class Picture(Figure):
    """A notebook shows it even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def new_figure(width: float, height: float, title: str, name: Any = "") -> Figure:
    """A user's name for the grid is never read as mathematics."""
    figure = Picture((width, height), layout="constrained")
    figure.suptitle(f"{printable(name)}: {title}" if name else title, parse_math=False, usetex=False)
    return figure


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise OptionError(f"{path}: a picture is written as {', '.join(FORMATS)}")


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix.lower()[1:], dpi=110)
