"""A source FMU, version 2.0: the C export with `fmu.c` after it, and the description of its variables."""

import io
import re
import uuid
import zipfile
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.data.variables import Variables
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


class _Names:
    """Hands out names that FMI can hold, each of them once."""

    def __init__(self, variables: Variables) -> None:
        self._originals = {*variables.inputs, *variables.outputs}
        self._taken = set(_RESERVED)

    def claim(self, wanted: str, *endings: str) -> str:
        """A name that is altered never becomes that of another input or output."""
        name = _writable(wanted)
        while not self._is_free(name, wanted, endings):
            name += "_"
        self._taken.update(name + ending for ending in endings)
        return name

    def _is_free(self, name: str, wanted: str, endings: tuple[str, ...]) -> bool:
        if name != wanted and name in self._originals:
            return False
        return not any(name + ending in self._taken for ending in endings)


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
    warnings = [f"Warning: {_writable(warning)}." for warning in source.warnings]
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_writable(name or identifier),
        guid=str(guid),
        description=" ".join([source.about, *warnings]),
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
    variables = trained.variables
    names = _Names(variables)
    starts = _central_run(trained.fullest.dataset.x)
    inputs = [_input(variables, column, start, names) for column, start in enumerate(starts)]
    stems = [names.claim(name, *_PARTS) for name in variables.outputs]
    return [
        *inputs,
        _Variable("significance", "0.05 gives 95% bounds.", "parameter", start=significance),
        *(
            _Variable(stem + ending, f"{part} {name}", "output", unit=unit)
            for ending, part in _PARTS.items()
            for stem, name, unit in zip(stems, variables.outputs, variables.output_units, strict=True)
        ),
        _Variable(
            "extrapolated", "Whether the training runs leave these inputs untested.", "output", "Boolean"
        ),
    ]


def _central_run(x: FloatArray) -> list[float]:
    """A real run, since the medians themselves can lie off a grid, or part inputs that move together."""
    widths = np.maximum(np.ptp(x, axis=0), np.finfo(float).tiny)
    gaps = (x - np.median(x, axis=0)) / widths
    nearest = (gaps**2).sum(axis=1).argmin()
    run: list[float] = x[nearest].tolist()
    return run


def _input(variables: Variables, column: int, start: float, names: _Names) -> _Variable:
    name = variables.inputs[column]
    unit = variables.input_units[column]
    marginal = variables.declared[column]
    fmi_name = names.claim(name, "")
    if column in variables.categories:
        levels = variables.categories[column].names
        legend = ", ".join(f"{position} = {level}" for position, level in enumerate(levels))
        return _Variable(fmi_name, f"{name}: {legend}", "input", "Integer", start=round(start))
    # FMI's integers have 32 bits.
    if isinstance(marginal, Integer) and np.abs([*marginal.support, start]).max() < 2**31:
        description = f"{name} [{unit}]" if unit else name
        return _Variable(fmi_name, description, "input", "Integer", start=round(start))
    return _Variable(fmi_name, name, "input", unit=unit, start=start)


def _describe(root: Element, identifier: str, variables: list[_Variable]) -> None:
    """Add the elements, in the order that the schema demands."""
    shared = {"modelIdentifier": identifier, "canNotUseMemoryManagementFunctions": "true"}
    for kind in (
        SubElement(root, "ModelExchange", shared),
        SubElement(root, "CoSimulation", shared, canHandleVariableCommunicationStepSize="true"),
    ):
        SubElement(SubElement(kind, "SourceFiles"), "File", name=f"{identifier}.c")
    units = dict.fromkeys(_writable(variable.unit) for variable in variables if variable.unit)
    if units:
        SubElement(root, "UnitDefinitions").extend([Element("Unit", name=unit) for unit in units])
    categories = [Element("Category", name=f"logStatus{status}") for status in ("Warning", "Error")]
    SubElement(root, "LogCategories").extend(categories)
    listing = SubElement(root, "ModelVariables")
    structure = SubElement(root, "ModelStructure")
    unknowns = [SubElement(structure, tag) for tag in ("Outputs", "InitialUnknowns")]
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
        value = SubElement(element, variable.type)
        if variable.unit:
            value.set("unit", _writable(variable.unit))
        if variable.start is not None:
            value.set("start", repr(variable.start))
        else:
            for parent in unknowns:
                SubElement(parent, "Unknown", index=str(reference + 1))


def _writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda character: ascii(character[0])[1:-1], text)
