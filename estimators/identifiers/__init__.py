"""Online identification of an equivalent circuit by recursive least squares."""

from estimators.identifiers.named import IDENTIFIER_NAMES, Identification, identify

__all__ = ["IDENTIFIER_NAMES", "Identification", "identify"]
