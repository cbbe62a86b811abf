"""Doing what a page says, from top to bottom."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

from tests.conftest import ROOT
from tests.docs.blocks import blocks_of
from tests.docs.static import check_block, check_config, check_shell
from tests.kafka.broker import free_port, wait_for

TUTORIAL = ROOT / "docs" / "tutorial.md"
_PROGRAMS = Path(sys.executable).parent
_SERVER_LINE = re.compile(r"^((?:\w+=\S+ )*(?:twinstep serve|deploy/local-kafka)\b(?:.*\\\n)*.*)$", re.MULTILINE)
_SAVE_SHELL = "import json, os, sys; json.dump([os.getcwd(), dict(os.environ)], open(sys.argv[1], 'w'))"
_INTERPRETER = """
def _prompt(json, os, sys):
    for request in sys.stdin:
        code, folder, environment, done = json.loads(request)
        os.chdir(folder)
        os.environ.update(environment)
        exec(compile(code, "the block", "exec"), globals())
        sys.stdout.flush()
        open(done, "w").close()
_prompt(*map(__import__, ("json", "os", "sys")))
"""


class Reader:
    """A user with one shell, one Python prompt, and another terminal for the daemon."""

    def __init__(self, scratch, get_broker, programs=_PROGRAMS):
        self.home = self.folder = scratch / "home"
        self.home.mkdir()
        self.printed = {}
        self.topics = None
        self._scratch, self._get_broker, self._python = scratch, get_broker, programs / "python"
        self._environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
        self._started = []
        self._daemon = self._interpreter = None
        self._log = scratch / "stderr"

    def take_tutorial_files(self):
        for block in blocks_of(TUTORIAL.read_text(encoding="utf-8")):
            if block.file:
                self._save(block)

    def follow(self, page):
        for block in blocks_of(page.read_text(encoding="utf-8")):
            try:
                self._do(block)
            except Exception as error:
                stderr = self._log.read_text(errors="replace")[-4000:] if self._log.exists() else ""
                error.add_note(f"{page.name}, line {block.line}:\n{block.code}\nStandard error:\n{stderr}")
                raise

    def close(self):
        for process in self._started:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()

    def _do(self, block):
        if block.file:
            self._save(block)
        elif not block.runs or block.language not in ("bash", "python"):
            check_block(block, self.home)
        else:
            code = self._on_test_broker(block.quick_code()) if "kafka" in block.directives else block.quick_code()
            folder = ROOT if "checkout" in block.directives else self.folder
            output = self._scratch / "stdout"
            output.write_text("")
            (self._shell if block.language == "bash" else self._prompt)(code, folder)
            self.printed[block.code] = output.read_text(errors="replace")

    def _save(self, block):
        path = self.folder / block.file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block.code, encoding="utf-8")
        if block.language == "toml" and block.file != "pyproject.toml":
            check_config(block.code, self.home)
        elif block.language in ("python", "json", "yaml"):
            check_block(block, self.home)

    def _on_test_broker(self, code):
        if self.topics is None:
            self.topics, self._listen = self._get_broker().names(), f"127.0.0.1:{free_port()}"
            self._environment |= {f"TWINSTEP_KAFKA__{key.upper()}": value for key, value in self.topics.items()}
            self._environment["TWINSTEP_METRICS__LISTEN"] = self._listen
        code = re.sub(r"(127\.0\.0\.1|localhost):9092", self.topics["brokers"], code)
        code = re.sub(r"(127\.0\.0\.1|localhost):9464", self._listen, code)
        topic = r"""(?:(?<=-t )|(?<=Consumer\(")|(?<=--topic ))(observations|decisions|rejects)\b"""
        return re.sub(topic, lambda name: self.topics[name[0]], code)

    def _start(self, command, folder, **options):
        with (self._scratch / "stdout").open("a") as stdout, self._log.open("a") as stderr:
            options = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr, "text": True} | options
            process = subprocess.Popen(command, cwd=folder, env=self._environment, start_new_session=True, **options)
        self._started.append(process)
        return process

    def _shell(self, code, folder):
        for index, part in enumerate(_SERVER_LINE.split(code)):
            if index % 2 and "twinstep serve" in part:
                self._serve(re.sub(r"&\s*(#.*)?$", "", part), folder)
            elif index % 2:
                check_shell(part)  # the tests' broker is started by this same script
            elif part.strip():
                self._run(part, folder)

    def _run(self, code, folder):
        saved = self._scratch / "shell.json"
        script = f'{code}\n"$0" -I -S -c "$1" "$2"'
        command = ["bash", "-euo", "pipefail", "-c", script, sys.executable, _SAVE_SHELL, saved]
        status = self._start(command, folder).wait()
        assert status == 0, f"exit status {status}"
        moved_to, self._environment = json.loads(saved.read_text())
        if folder != ROOT:
            self.folder = Path(moved_to)

    def _serve(self, line, folder):
        assert self.topics is not None, "a block that starts the daemon needs <!-- kafka -->"
        if self._daemon is not None:
            self._daemon.terminate()
            self._daemon.wait()
        self._daemon = self._start(["bash", "-c", f"exec env {line}"], folder, stdout=subprocess.DEVNULL)
        wait_for(lambda: self._daemon.poll() is not None or self._is_ready(), "ready daemon")
        assert self._daemon.poll() is None, "the daemon stopped"

    def _is_ready(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), direct.open(f"http://{self._listen}/readyz", timeout=5):
            return True

    def _prompt(self, code, folder):
        if self._interpreter is None:
            self._interpreter = self._start([self._python, "-c", _INTERPRETER], folder, stdin=subprocess.PIPE)
        done = self._scratch / "done"
        done.unlink(missing_ok=True)
        print(json.dumps([code, str(folder), self._environment, str(done)]), file=self._interpreter.stdin, flush=True)
        wait_for(lambda: done.exists() or self._interpreter.poll() is not None, "end of the block", 400)
        assert done.exists(), "Python raised"
