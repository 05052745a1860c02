"""What a user chooses for a cohort. The command line reads it, so it imports little."""

import re
from dataclasses import dataclass
from typing import Literal

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import check_number, check_whole


@dataclass(frozen=True)
class Slurm:
    """What each job of `gmrfseg.batch` asks SLURM for, and whether the batch waits for them.

    Examples
    --------
    >>> gmrfseg.Slurm(partition="short", minutes=30).gigabytes
    4.0
    """

    partition: str | None = None
    account: str | None = None
    minutes: int = 60
    gigabytes: float = 4.0
    wait: bool = False

    def __post_init__(self) -> None:
        # SLURM's warning comes up to 150 s before the limit, and a job must get work done by then.
        check_whole("--time", self.minutes, 3)
        check_number("--memory", self.gigabytes, 0.1, 10**5)
        for flag, name in (("--partition", self.partition), ("--account", self.account)):
            if name is not None and not re.fullmatch(r"[\w.,:@+-]+", str(name)):
                raise InputError(f"{flag} is {name!r}; give a name, without spaces or quotes.")


#: The two steps of a BIDS app: fit each participant's scans, or gather their results.
BidsLevel = Literal["participant", "group"]
