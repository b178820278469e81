"""The error for valid SBML that a model file cannot express."""

from jaxepi.errors import InputError


class Unsupported(InputError):
    """Names the feature, and then where it is or what to do about it."""

    def __init__(self, feature: str, detail: str) -> None:
        super().__init__(f"unsupported SBML feature: {feature}. {detail}")
