"""A source FMU, version 2.0: the C export with `fmu.c` after it, and the description of its variables."""

import io
import re
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from conformal_pce.distributions import Integer
from conformal_pce.export.sources import Source, filled
from conformal_pce.models.trained import Trained

# FMI gives every model a `time`.
_RESERVED = ("time", "significance", "extrapolated")
_PARTS = {"": "The prediction of", "_lower": "The lower bound of", "_upper": "The upper bound of"}
# XML cannot hold these, except for tabs and line ends, which FMI forbids in a name.
_UNWRITABLE = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class _Variable:
    name: str
    description: str
    causality: str
    type: str = "Real"
    unit: str | None = None
    start: float | None = None


def write(trained: Trained, name: str | None, source: Source, prefix: str) -> bytes:
    """Return the archive. It holds no FMI header, since the standard leaves those to the importing tool."""
    variables = _variables(trained, source.significance)
    guid = uuid.uuid5(uuid.NAMESPACE_OID, f"{source.digest} {variables!a}")
    # A tool tells its FMUs apart by this name. The C export allows 40 characters.
    identifier = f"{prefix[:31]}_{guid.hex[:8]}"
    settable = [variable for variable in variables if variable.start is not None]
    code = source.c(identifier) + filled(
        "fmu.c",
        identifier=identifier,
        guid=guid,
        starts=", ".join(repr(variable.start) for variable in settable),
        types=", ".join(f"'{variable.type[0]}'" for variable in settable),
    )
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_writable(name or identifier),
        guid=str(guid),
        description=" ".join([source.about, *(f"Warning: {_writable(own)}." for own in source.warnings)]),
        generationTool="conformal-pce",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    _describe(root, identifier, variables)
    indent(root)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        add(archive, "modelDescription.xml", tostring(root, "UTF-8", xml_declaration=True))
        add(archive, f"sources/{identifier}.c", code.encode())
    return packed.getvalue()


def add(archive: zipfile.ZipFile, path: str, content: bytes) -> None:
    """Add a file with no date, so that a model always gives the same archive. Digits hardly compress."""
    entry = zipfile.ZipInfo(path)
    entry.external_attr = 0o100644 << 16
    archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _variables(trained: Trained, significance: float) -> list[_Variable]:
    """In the order of the value references in `fmu.c`."""
    own, x, taken = trained.variables, trained.fullest.dataset.x, set(_RESERVED)
    given = {*own.inputs, *own.outputs}

    def free(wanted: str, *endings: str) -> str:
        """A name that is altered never becomes that of another input or output."""
        name = _writable(wanted)
        while (name != wanted and name in given) or any(name + ending in taken for ending in endings):
            name += "_"
        taken.update(name + ending for ending in endings)
        return name

    # A real run, since the medians themselves can lie off a grid, or part inputs that move together.
    gaps = (x - np.median(x, axis=0)) / np.maximum(np.ptp(x, axis=0), np.finfo(float).tiny)
    central = x[(gaps**2).sum(axis=1).argmin()].tolist()

    def inputs() -> Iterator[_Variable]:
        for n, (name, declared, unit) in enumerate(
            zip(own.inputs, own.declared, own.input_units, strict=True)
        ):
            levels = own.categories[n].names if n in own.categories else ()
            legend = ", ".join(f"{place} = {level}" for place, level in enumerate(levels))
            # FMI's integers have 32 bits.
            if levels or (
                isinstance(declared, Integer) and np.abs([*declared.support, central[n]]).max() < 2**31
            ):
                about = f"{name}: {legend}" if levels else f"{name} [{unit}]" if unit else name
                yield _Variable(free(name, ""), about, "input", "Integer", start=round(central[n]))
            else:
                yield _Variable(free(name, ""), name, "input", unit=unit, start=central[n])

    listed = list(inputs())
    outputs = [(free(name, *_PARTS), name) for name in own.outputs]
    return [
        *listed,
        _Variable("significance", "0.05 gives 95% bounds.", "parameter", start=significance),
        *(
            _Variable(stem + ending, f"{part} {name}", "output", unit=unit)
            for ending, part in _PARTS.items()
            for (stem, name), unit in zip(outputs, own.output_units, strict=True)
        ),
        _Variable("extrapolated", "Whether the inputs are outside the training runs.", "output", "Boolean"),
    ]


def _describe(root: Element, identifier: str, variables: list[_Variable]) -> None:
    """Add the elements, in the order that the schema demands."""
    shared = {"modelIdentifier": identifier, "canNotUseMemoryManagementFunctions": "true"}
    for kind in (
        SubElement(root, "ModelExchange", shared),
        SubElement(root, "CoSimulation", shared, canHandleVariableCommunicationStepSize="true"),
    ):
        SubElement(SubElement(kind, "SourceFiles"), "File", name=f"{identifier}.c")
    if units := dict.fromkeys(_writable(variable.unit) for variable in variables if variable.unit):
        SubElement(root, "UnitDefinitions").extend([Element("Unit", name=unit) for unit in units])
    categories = [Element("Category", name=f"logStatus{status}") for status in ("Warning", "Error")]
    SubElement(root, "LogCategories").extend(categories)
    listing, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    unknowns = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for reference, variable in enumerate(variables):
        varies = "continuous" if variable.type == "Real" else "discrete"
        element = SubElement(
            listing,
            "ScalarVariable",
            name=variable.name,
            valueReference=str(reference),
            description=_writable(variable.description),
            causality=variable.causality,
            variability="tunable" if variable.causality == "parameter" else varies,
        )
        value = SubElement(
            element, variable.type, {"unit": _writable(variable.unit)} if variable.unit else {}
        )
        if variable.start is not None:
            value.set("start", repr(variable.start))
        else:
            for parent in unknowns:
                SubElement(parent, "Unknown", index=str(reference + 1))


def _writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)
