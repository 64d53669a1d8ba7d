"""Save what a user meant, and the warnings that a result is not physical."""

from altjax.model.doubts import EVERY_CHECK, Review
from altjax.saving.strict_json import Record


def review_record(review: Review) -> Record:
    """The warnings are kept because they name rows of the data's file, which is not saved."""
    found = {"meant": review.meant, "doubts": review.warnings}
    return {key: [*each] for key, each in found.items() if each}


def review_from(record: Record) -> Review:
    # A later release may have more checks.
    meant = tuple(each for each in EVERY_CHECK if each in record.get("meant", ()))
    return Review(meant, tuple(map(str, record["doubts"])) if "doubts" in record else None)
