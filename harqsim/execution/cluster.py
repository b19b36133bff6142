"""The resources to request from a batch system."""

import re
from dataclasses import dataclass

from harqsim.base.errors import InputError, one_of
from harqsim.base.option_docs import described
from harqsim.base.options import TEXT, Options, Whole, option

SYSTEMS = ("slurm", "pbs", "sge", "lsf")


@described
@dataclass(frozen=True)
class Cluster(Options):
    """A request for worker jobs from a batch system. Give it to `measure`, `bler` or `simulate` as `cluster`.

    An unset value comes from dask-jobqueue's config files, or else is the default below.

    Parameters
    ----------
    system : {'slurm', 'pbs', 'sge', 'lsf'}, default 'slurm'
        The batch system.

    Examples
    --------
    Making the request starts nothing. The jobs start when a run is given it.

    >>> cluster = Cluster("slurm", queue="short", jobs=20, cores=8, memory="4GB", walltime="02:00:00")
    >>> cluster.jobs * cluster.cores
    160
    """

    title = "Where to run"

    system: str = option("slurm", TEXT)
    queue: str | None = option(None, TEXT, "The batch queue or partition.", metavar="NAME")
    account: str | None = option(None, TEXT, "The account to charge.", metavar="NAME")
    jobs: int = option(1, Whole(1, 10_000), "The number of worker jobs.")
    cores: int | None = option(None, Whole(1, 1024), "The cores of each job.", shown="1")
    memory: str | None = option(None, TEXT, "The memory of each job.", metavar="SIZE", shown="2GB")
    walltime: str | None = option(None, TEXT, "The time limit of each job.", metavar="TIME", shown="01:00:00")
    listen: str | None = option(
        None, TEXT, "The address on which this machine waits for the workers.", metavar="HOST", shown="all, with TLS"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "system", one_of("--cluster", self.system, SYSTEMS))
        # These values go into the job script's directives, which each batch system quotes in its own way.
        name = r"\w[\w.,@+-]*", "letters, digits and . , @ + - _ alone"
        rules = {
            "queue": name,
            "account": name,
            "memory": (r"\d+(\.\d+)? ?[kmgt]i?b?", "a size such as 4GB"),
            "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 02:00:00"),
            "listen": (r"[\w.:\[\]-]+", "a host name or an address, with a port if you like"),
        }
        for field, (pattern, rule) in rules.items():
            value = getattr(self, field)
            if value is not None and not re.fullmatch(pattern, str(value), re.IGNORECASE | re.ASCII):
                raise InputError(f"--{field} is {value!r}; it must be {rule}.")
