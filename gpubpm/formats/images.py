"""Images: NIfTI, NRRD, MetaImage, TIFF stacks and NumPy's .npy."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import unescape

import numpy as np

from ..arrays import Array
from ..errors import InputError, optional_module
from ..files import parsing

MOST_VOXELS = 2**31
HEADER_BYTES = 1 << 16
_CARET_LABEL = re.compile(r'<Label\s[^>]*?\bKey="(\d{1,9})"[^>]*>(?:<!\[CDATA\[(.{0,999}?)\]\]>|([^<]{0,999}))</Label>')


class ImageFile(NamedTuple):
    values: Array  # [x, y, z], or [x, y]
    steps: Array | None  # (d, d): from one voxel to the next, a column for each axis; None if the file does not say
    origin: Array | float = 0.0
    names: tuple[tuple[int, str], ...] = ()


def _check_shape(shape: Sequence[int]) -> None:
    """Before the voxels are read."""
    if math.prod(map(int, shape)) > MOST_VOXELS:
        raise InputError(f"it has {math.prod(map(int, shape)):,} voxels, and the limit is {MOST_VOXELS:,}")
    if len(shape) < 2 or math.prod(shape[3:]) != 1:
        raise InputError(
            f"it has the shape {tuple(map(int, shape))}; an image has one number at each place of a plane or of space"
        )


def _nifti(path: Path) -> ImageFile:
    image = optional_module("nibabel", "images").load(path, mmap=False)
    _check_shape(image.shape)
    values = np.asanyarray(image.dataobj).reshape(image.shape[:3])
    text = "".join(bytes(each.content).decode(errors="replace") for each in image.header.extensions)
    names = tuple((int(key), plain or unescape(escaped)) for key, plain, escaped in _CARET_LABEL.findall(text))
    if image.header["sform_code"] or image.header["qform_code"]:
        return ImageFile(values, image.affine[:3, :3], image.affine[:3, 3], names)
    with path.open("rb") as file:  # the library puts 1 for a spacing of 0
        spacing = type(image.header).from_fileobj(file, check=False)["pixdim"][1 : values.ndim + 1]
    return ImageFile(values, np.diag(spacing.astype(float)) if (spacing > 0).all() else None, 0.0, names)


def _nrrd(path: Path) -> ImageFile:
    library = optional_module("nrrd", "images")
    _check_shape(library.read_header(str(path))["sizes"])
    values, header = library.read(str(path))
    steps = np.diag(header["spacings"]) if "spacings" in header else None
    steps = np.array(header["space directions"], float).T if "space directions" in header else steps
    segments = [key.removesuffix("LabelValue") for key in header if re.fullmatch(r"Segment\d+_LabelValue", key)]
    names = tuple((int(header[f"{each}LabelValue"]), header.get(f"{each}Name", "")) for each in segments)
    is_known = steps is not None and np.isfinite(steps).all()
    return ImageFile(values, steps if is_known else None, header.get("space origin", 0.0), names)


def _meta_image(path: Path) -> ImageFile:
    library = optional_module("SimpleITK", "images")
    reader = library.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    _check_shape([*reader.GetSize(), *[1, reader.GetNumberOfComponents()] * (reader.GetNumberOfComponents() > 1)])
    image = reader.Execute()
    steps = np.reshape(image.GetDirection(), (image.GetDimension(), -1)) * image.GetSpacing()
    with path.open("rb") as file:
        is_known = re.search(rb"Element(Spacing|Size)\s*=", file.read(HEADER_BYTES))
    return ImageFile(library.GetArrayFromImage(image).T, steps if is_known else None, np.array(image.GetOrigin()))


def _tiff(path: Path) -> ImageFile:
    """Columns are x, rows y, and pages z."""
    with optional_module("tifffile", "images").TiffFile(path) as file:
        series = file.series[0]
        if series.axes.endswith("S") and len(file.pages) == 1 and series.shape[-1] in (3, 4):
            raise InputError("it holds colours, and no labels")
        _check_shape(series.shape[::-1])
        values = series.asarray().T
        first = file.pages[0]
        described = file.imagej_metadata or {}
        is_known = "XResolution" in first.tags and (
            first.resolutionunit != 1 or "unit" in described or first.resolution != (1, 1)
        )
        spacing = [*(1 / np.array(first.resolution, float)), described.get("spacing", np.nan)][: values.ndim]
    return ImageFile(values, np.diag(spacing) if is_known and np.isfinite(spacing).all() else None)


def _npy(path: Path) -> ImageFile:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_shape(values.shape)
    return ImageFile(np.array(values), None)


IMAGES = {".nii": _nifti, ".nrrd": _nrrd, ".nhdr": _nrrd, ".mha": _meta_image, ".mhd": _meta_image}
IMAGES |= {".tif": _tiff, ".tiff": _tiff, ".npy": _npy}


def read_image(path: Path) -> ImageFile:
    with parsing("image"):
        return IMAGES[path.suffix.lower()](path)
