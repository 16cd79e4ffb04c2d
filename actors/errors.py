"""The two ways in which Ray lets a job down."""


class Unavailable(RuntimeError):
    """The cluster cannot do the job, and trying again will not help. The message says what will."""


class WorkerLost(RuntimeError):
    """An actor, its node or one of its results is gone. New actors may succeed."""
