"""Opening a GIS file: listing its layers by the reader of its format, and reading the one that --layer names."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from moransi_cli.data.formats import LAYER_FORMATS, format_of_file
from moransi_cli.data.layers.layer import AvailableLayers, Layer, LayerFile
from moransi_cli.errors import MoransiError, first_few, option


def open_layer(file_format: str, source: LayerFile) -> Layer:
    if file_format != "archive":
        return _read_chosen_layer(_available_layers(file_format, source), source)
    from moransi_cli.data.layers.zip_archive import unpacked_layers

    with unpacked_layers(source.path, source.title) as members:
        layer = _read_chosen_layer(_layers_in_archive(members, source), source)
        layer.shapes()  # They must be read while the unpacked files exist.
    layer.title = source.title
    layer.path = source.path
    return layer


def _available_layers(file_format: str, source: LayerFile) -> AvailableLayers:
    match file_format:
        case "shapefile":
            from moransi_cli.data.layers.shapefile import Shapefile

            return {source.path.stem: partial(Shapefile, source)}
        case "json":
            from moransi_cli.data.layers.geojson import json_layers

            return json_layers(source)
        case "kml":
            from moransi_cli.data.layers.kml import kml_layers

            return kml_layers(source)
    from moransi_cli.data.layers.geopackage_fgb_gdb import gdal_layers

    return gdal_layers(file_format, source)


def _layers_in_archive(members: dict[str, Path], archive: LayerFile) -> AvailableLayers:
    """A member that is no layer, such as a .json of metadata, is an error only if there is nothing else."""
    layers_by_member: dict[str, AvailableLayers] = {}
    failures = []
    for member, path in members.items():
        source = replace(archive, path=path, title=f"{archive.title}/{member}")
        try:
            file_format = format_of_file(path, source.title)
            if file_format in LAYER_FORMATS:
                layers_by_member[member] = _available_layers(file_format, source)
        except MoransiError as error:
            failures.append(error)
    name_counts = Counter(name for layers in layers_by_member.values() for name in layers)
    if failures and not name_counts:
        raise failures[0]
    for failure in failures:
        archive.diagnostics.note(f"Passed over: {failure}")

    if archive.options.layer is None and _is_one_dataset(layers_by_member):
        first, *others = layers_by_member
        archive.diagnostics.note(
            f"{archive.title} holds one dataset in {len(others) + 1} formats, and {first} is read."
        )
        return layers_by_member[first]

    available = {}
    for member, layers in layers_by_member.items():
        for name, read in layers.items():
            unique_name = name if name_counts[name] == 1 else str(PurePosixPath(member, name))
            available[unique_name] = read
    return available


def _is_one_dataset(layers_by_member: dict[str, AvailableLayers]) -> bool:
    """Whether there are several files of one layer each, whose names differ only in the extension."""
    paths = [PurePosixPath(member.casefold()) for member in layers_by_member]
    return (
        len(paths) > 1
        and all(len(layers) == 1 for layers in layers_by_member.values())
        and len({path.stem for path in paths}) == 1
        and len({path.suffix for path in paths}) == len(paths)
    )


def _read_chosen_layer(layers: AvailableLayers, source: LayerFile) -> Layer:
    """The layer that --layer names, in any letter case, or else the first."""
    if not layers:
        raise MoransiError(f"{source.title} holds no layer with rows. Export it again, with its data.")
    names = first_few(layers, 20)
    wanted = source.options.layer
    if wanted is None:
        first = next(iter(layers))
        if len(layers) > 1:
            source.diagnostics.warn(
                f"{source.title} has the layers {names}, and {first} is read.", f"Choose with {option('layer')}."
            )
        return layers[first]()
    if wanted in layers:
        return layers[wanted]()
    for name, read in layers.items():
        if name.casefold() == wanted.casefold().removesuffix(".shp"):
            return read()
    raise MoransiError(f"{source.title} has no layer {wanted} with rows.", f"Give {option('layer')} one of: {names}.")
