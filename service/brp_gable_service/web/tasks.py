"""The work that runs outside the API's process."""

from jinja2 import PackageLoader

from brp_gable import Model
from brp_gable.report.contents import Contents
from brp_gable.report.rendering import data_url, embedded, environment
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_schemas.validation import Validation


def write_evaluation(model: Model, answer: bytes) -> str:
    """`answer` is what `evaluate` gave. The HTML holds its plots, since nothing is stored."""
    contents = Contents(model, validation=Validation.model_validate_json(answer))
    template = environment(PackageLoader("brp_gable_service.web")).get_template("evaluation.html")
    return template.render(
        contents=contents,
        image=embedded,
        answer_url=data_url("application/json", answer),
        trust_codes=TRUST_CODES,
    )
