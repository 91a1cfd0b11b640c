"""The errors that a user is meant to read. Each names its cause and the way out."""


class BiggError(Exception):
    """Something failed for a known reason. The command line exits with status 1."""


class InputError(BiggError, ValueError):
    """A setting, argument or file cannot be used. The command line exits with status 2."""


class Fault(BiggError):
    """The apparatus misbehaved. A campaign recovers and retries, unless the fault lasts."""

    def __init__(self, source: str, problem: str) -> None:
        super().__init__(source, problem)  # Both, so that it survives pickling.
        self.source = source
        self.problem = problem

    @property
    def is_complaint(self) -> bool:
        """Whether it quotes an instrument's own error, which asking for it may have cleared."""
        return self.problem.startswith("reports ")

    @staticmethod
    def of_all(faults: "list[Fault]") -> "Fault":
        """Return one fault that tells of all these, under the source of the first."""
        first, *others = faults
        return Fault(first.source, "; ".join([first.problem, *map(str, others)]))

    def __str__(self) -> str:
        return f"{self.source}: {self.problem}"


class InterlockError(BiggError):
    """A request was refused because it could harm the apparatus or an instrument."""
