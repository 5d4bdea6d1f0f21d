"""The error for a study that cannot go on, through no fault in the user's input."""


class StudyError(RuntimeError):
    """Its text says what happened, what is kept and what to do. The command exits with status 1."""
