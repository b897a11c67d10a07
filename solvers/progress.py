"""Long work says here what it is doing, and the command line shows it."""

from logging import getLogger

log = getLogger("bassopt.progress")


def report(message: str) -> None:
    log.info(message)
