"""What a summary says of a model's scale."""

from jumpest._core._typing import Values
from jumpest.data.returns._returns import Returns
from jumpest.estimation._model import Description

_OPTION = "scale='moving'"
_REMARK = (
    "The parameters, and any thresholds, are those of the returns divided by their scale. At the "
    "next period's scale of {scale:.2f}, volatilities and jumps are {scale:.2f} times as large as "
    "shown."
)


def described_with_scale(description: Description, data: Returns) -> Description:
    """The `description` of a model, with the moving scale of its `data` if they have one."""
    if data.level is None:
        return description
    next_scale = float(data.scale[-1])

    def facts() -> list[tuple[str, str]]:
        return [*description.facts(), ("Scale:", f"moving, now {next_scale:.2f}")]

    def remarks(values: Values) -> list[str]:
        return [_REMARK.format(scale=next_scale), *description.remarks(values)]

    if description.label.endswith(")"):
        label = f"{description.label[:-1]}, {_OPTION})"
    else:
        label = f"{description.label}({_OPTION})"
    return description._replace(label=label, facts=facts, remarks=remarks)
