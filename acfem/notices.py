"""The warnings of a result. Each has a kind and figures, from which its sentence is made."""

from collections.abc import Mapping
from typing import Any, Self


class Notice(str):
    """A warning. It is its own sentence, which `template` makes from the `figures`. Code reads only its attributes.

    A screen lists a notice that `is_about_potential` once for each potential. A `caveat` changes what the answer means,
    and stands beside it in a few words.
    """

    kind: str
    figures: Mapping[str, Any]
    is_about_potential: bool
    caveat: str

    def __new__(
        cls, kind: str, template: str, /, *, is_about_potential: bool = False, caveat: str = "", **figures: Any
    ) -> Self:
        record = {"kind": kind, "figures": figures, "is_about_potential": is_about_potential, "caveat": caveat}
        return cls.from_record(template.format(**figures), record)

    @classmethod
    def from_record(cls, text: str, record: Mapping[str, Any] | None = None) -> Self:
        """Return the notice with this sentence. Without a `record`, its kind is "other"."""
        notice = str.__new__(cls, text)
        vars(notice).update(record or {"kind": "other", "figures": {}, "is_about_potential": False, "caveat": ""})
        return notice

    def to_record(self) -> dict[str, Any]:
        """Return everything but the sentence."""
        return dict(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_record, (str(self), self.to_record())
