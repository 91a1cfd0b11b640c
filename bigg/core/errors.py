"""The errors that a user is meant to read. Each names its cause and the way out."""


class BiggError(Exception):
    """Something failed for a known reason. The command line exits with status 1."""


class InputError(BiggError, ValueError):
    """A setting, argument or file cannot be used. The command line exits with status 2."""


class Fault(BiggError):
    """The apparatus misbehaved. A campaign recovers and retries, unless the fault lasts.

    `problem` is for people. Programs go by `code`, which the run's log stores beside it.
    """

    code = "fault"

    def __init__(self, source: str, problem: str, code: str = "") -> None:
        super().__init__(source, problem)  # Both, so that it survives pickling.
        self.source = source
        self.problem = problem
        self.code = code or self.code

    @staticmethod
    def of_all(faults: "list[Fault]") -> "Fault":
        """Return one fault that tells of all these, under the source and code of the first."""
        first, *others = faults
        return Fault(first.source, "; ".join([first.problem, *map(str, others)]), first.code)

    def __str__(self) -> str:
        return f"{self.source}: {self.problem}"


class InterlockError(BiggError):
    """A request was refused because it could harm the apparatus or an instrument."""
