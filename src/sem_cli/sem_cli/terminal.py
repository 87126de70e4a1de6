"""Makes closing a command's terminal act as Ctrl-C does."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast


class Terminal:
    """Turns signals into `KeyboardInterrupt`, and lets no lost output cut the stopping short."""

    def __init__(self) -> None:
        self.interrupted = False

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Take over the process's signals, and for this block its standard streams."""
        # A script's background job inherits an ignored SIGINT, which must still stop the arm.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._interrupt)
        # An ignored SIGHUP is what `nohup` asks for.
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._hang_up)
        out, err = (s and cast(TextIO, _Output(s, self)) for s in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(err):
            yield
            # Python's own last flush would turn lost output into exit status 120.
            self.interrupted = True
            for stream in filter(None, (out, err)):
                stream.flush()

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True
        raise KeyboardInterrupt

    def _hang_up(self, *_: object) -> None:
        # Both the shell and the kernel send one. The second must not end the wait for the robot.
        if not self.interrupted:
            self._interrupt()


class _Output:
    """A standard stream that discards what is written once nobody can read it."""

    def __init__(self, stream: TextIO, terminal: Terminal) -> None:
        self._stream = stream
        self._terminal = terminal
        self._is_terminal = stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, output: Callable[[], object]) -> None:
        try:
            output()
        except OSError as error:
            if not (self._is_terminal or isinstance(error, BrokenPipeError)):
                raise
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # A closed pipe, as after `| head`, ends a command. But the thread that prints feedback
            # is also the one that sends a cancel, and must live.
            in_command = threading.current_thread() is threading.main_thread()
            if in_command and not (self._is_terminal or self._terminal.interrupted):
                raise
