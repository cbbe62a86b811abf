"""`twinstep serve`."""

import sys

import click

from twinstep.cli.options import config_argument, load_problem, set_option, workers_option


@click.command("serve")
@config_argument
@workers_option
@set_option
def command(config: str, workers: int | None, overrides: tuple[str, ...]) -> None:
    """Run the daemon: observations from Kafka, decisions to Kafka.

    It creates missing topics, resumes where it left off, and stops cleanly on SIGTERM or Ctrl-C. Instances with the
    same kafka.group share the twins. Logs go to standard error; metrics.listen serves /metrics, /healthz and /readyz.

    \b
    Examples:
      twinstep serve shop.toml
      twinstep serve shop.toml --workers 8 --set kafka.brokers=kafka-1:9092
    """
    from twinstep.errors import ConfigError, TwinstepError
    from twinstep.kafka import tasks
    from twinstep.kafka.daemon import Daemon
    from twinstep.kafka.logs import log, relay_library_logs
    from twinstep.workers import open_workers

    problem = load_problem(config, overrides)
    if problem.config.period is None:
        raise ConfigError(f"{problem.config.origin}: [period] is missing, so no period would end. Add count = 7, say.")
    relay_library_logs()
    try:
        with open_workers(problem, workers, inline_ok=False) as pool:
            tasks.run(Daemon(problem, pool).run())
    except TwinstepError as error:
        if sys.stderr.isatty():
            raise
        log("error", "failed", error=str(error), status=error.exit_status)
        sys.exit(error.exit_status)
