"""Lists a model's buffers, tables, parameters and proven bounds for people."""

from pumpwatch_codegen.linking.stage import slot_names
from pumpwatch_codegen.model import WORD_BYTES, Model
from pumpwatch_codegen.version import version_line


def layout_text(model: Model) -> str:
    lines = [
        f"Written by {version_line(model.bundle_format)}",
        f"Detectors: {', '.join(model.detectors)}",
        f"Checksum: {model.checksum.hex()}",
    ]
    for name, stage in model.stages.items():
        lines += ["", name]
        for region in model.regions.values():
            if region.stage == name:
                size = f"{region.words * WORD_BYTES:>7} bytes"
                lines.append(f"  state  {region.name:<24}{size}  from arena word {region.start}")
        for key, table in stage.packed_tables.items():
            lines.append(f"  table  {key:<24}{table.nbytes:>7} bytes  {len(table)} x {table.dtype.name}")
        params = stage.packed_tables.get("params", ())
        for at, slot in slot_names(stage.module, "PARAM_", len(params)).items():
            lines.append(f"  param  {slot:<24}{params[at]:>7}")
        lines += [
            f"  bound  {bound.what}: at most {bound.magnitude} of {bound.limit}" for bound in stage.bounds
        ]
    return "\n".join([*lines, ""])
