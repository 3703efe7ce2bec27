"""Whatever goes wrong, as an error that says what to do and is safe to store."""

import errno

from surveywave.errors import BusyError, SurveyError

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EBUSY, errno.EAGAIN, errno.ECONNRESET, errno.EHOSTUNREACH}


def as_survey_error(error: BaseException, where: str) -> SurveyError:
    """A library's own message may quote data, so it is kept as an example, which only the terminal shows."""
    if isinstance(error, SurveyError):
        return error
    if isinstance(error, MemoryError):
        return SurveyError(where, "the memory ran out", "close other programs, or use a larger machine, and run again")
    if isinstance(error, OSError) and error.strerror:
        what = f"{error.filename or 'a file'} could not be used: {error.strerror}"
        if error.errno in _PASSING:
            return BusyError(where, what, "check the drive or the network, and run again")
        return SurveyError(where, what, "check the disk space and your access to the folder, and run again")
    return SurveyError(
        where,
        f"surveywave met an unexpected {type(error).__name__}",
        "run again with --debug, and report what that prints",
        [error],
    )
