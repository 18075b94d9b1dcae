"""How well a model predicts: as validated at its fit, or on a table sent."""

from brp_gable_service.validation.routes import router

__all__ = ["router"]
