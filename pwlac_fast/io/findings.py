"""What a reader assumed or left out."""

from dataclasses import dataclass, field
from typing import SupportsInt

from pwlac_fast.errors import GridError


@dataclass
class Findings:
    notices: list[str] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)

    def note(self, count: SupportsInt, what: str) -> None:
        """Report something that leaves the answer as the file means it."""
        if count:
            self.notices.append(f"{what[0].upper()}{what[1:]} ({int(count):,}).")

    def leave_out(self, count: SupportsInt, what: str) -> None:
        """Report something that we do not model, and that would change the answer."""
        if count:
            self.unmodelled.append(f"{what} ({int(count):,})")

    def settled(self, accept_unmodelled: bool) -> tuple[str, ...]:
        """The notices, or an error if something was left out that the user has not accepted."""
        if self.unmodelled and not accept_unmodelled:
            raise GridError(
                f"holds what is not modelled, and would change the answer: {'; '.join(self.unmodelled)}. "
                "To go on without it, pass --accept-unmodelled (accept_unmodelled=True in Python)"
            )
        return (*self.notices, *(f"Not modelled, and left out: {what}." for what in self.unmodelled))
