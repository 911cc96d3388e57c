"""The words that the tables hold for statuses, requests and events. They are stored as text."""

from enum import StrEnum


class Status(StrEnum):
    """How far a campaign, a lane or a run has come."""

    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    INTERRUPTED = "interrupted"
    TRIPPED = "tripped"
    FAILED = "failed"
    CANCELLED = "cancelled"
    COMPLETED = "completed"
    IMPORTED = "imported"


LIVE = (Status.RUNNING, Status.PAUSED)
"""Work that a controller has in hand."""
RESUMABLE = (Status.INTERRUPTED, Status.TRIPPED)
"""Work that has stopped, and can go on."""


class Request(StrEnum):
    """What a person, or the controller itself, asks of a lane."""

    PAUSE = "pause"
    RESUME = "resume"
    RESUME_AFTER_TRIP = "resume-after-trip"
    FORCE_RESUME = "force-resume"
    """Even if the cell is not as it was left."""
    FORCE_RESUME_AFTER_TRIP = "force-resume-after-trip"
    CANCEL = "cancel"
    SKIP = "skip"
    BY_HAND = "by-hand"
    """The steps are in the lane's latest event of that kind."""
    INTERRUPT = "interrupt"


class Level(StrEnum):
    """How grave an event is."""

    INFO = "info"
    WARNING = "warning"
    TRIP = "trip"


class EventKind(StrEnum):
    """What an event is about. The event of a trip has the trip's cause as its kind instead."""

    # A lane's or a campaign's status has changed.
    PAUSED = "paused"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    CANCELLED = "cancelled"
    RUN_COMPLETED = "run-completed"
    CAMPAIGN_COMPLETED = "campaign-completed"
    CAMPAIGN_TRIPPED = "campaign-tripped"
    CAMPAIGN_INTERRUPTED = "campaign-interrupted"
    CAMPAIGN_FAILED = "campaign-failed"
    CAMPAIGN_CANCELLED = "campaign-cancelled"
    # What a person did.
    SKIPPED = "skipped"
    NOTE = "note"
    BY_HAND = "by-hand"
    # The instruments.
    GLITCH = "glitch"
    SLOW_LINK = "slow-link"
    OPERATOR = "operator"
    UNREACHABLE = "unreachable"
    OUTPUT_UNVERIFIED = "output-unverified"
    OUTPUT_OFF = "output-off"
    CHAMBER_UNVERIFIED = "chamber-unverified"
    UNWATCHED = "unwatched"
    REMINDER = "reminder"
    NO_READING = "no-reading"
    BMS_ALARM = "bms-alarm"
    BMS_STAYED_CLOSED = "bms-stayed-closed"
    # The data.
    GAP = "gap"
    UNSEEN_CHARGE = "unseen-charge"
    DERATED = "derated"
    LIMIT = "limit"
    CELL_LIMIT = "cell-limit"
    OFF_TEMPERATURE = "off-temperature"
    FORCED_RESUME = "forced-resume"
    STOPPED = "stopped"
    BLOCK_ENDED = "block-ended"
    CAPACITY = "capacity"
    MODEL = "model"
    IMPORT = "import"
    REJECTED_BATCH = "rejected-batch"
    ESTIMATOR_RETIRED = "estimator-retired"
    ESTIMATOR_RESTARTED = "estimator-restarted"
    ESTIMATOR_TIMED = "estimator-timed"
    # The service's own news, which is shown but not stored.
    SERVING = "serving"
    STARTED = "started"
    WAITING = "waiting"
