"""The command line of an external program, and the finding of that program."""

import os
import shlex
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from surrogate_core.base.errors import InputError, suggest

from ...system.node import Needs
from .. import bundle
from ..simulator import Attempt, Setting, search_path, texts
from ..templates import Template
from ..worker.forkserver.wire import Message
from . import modules, mpi

PLACE = "simulator.command"
SCRIPTS = (".py", ".sh", ".bash", ".csh", ".pl", ".rb", ".jl", ".r", ".m", ".tcl", ".js", ".lua", ".awk", ".jar")
_SHELL_WORDS = ("|", ">", ">>", "<", "&&", "||", "2>", "2>&1")
_BINARIES = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


@dataclass(frozen=True)
class Program:
    """A program with its arguments, each of which stays one argument whatever is filled into it."""

    words: tuple[Template, ...]
    stdin: str | None
    first_line: bytes | None
    """Of a program that travels with the study; None for one that is installed."""
    mpi: bool = False

    @classmethod
    def load(cls, setting: Setting) -> Self:
        words = _words(setting.entry["command"])
        for word in words:
            Template(word).check(setting.sample, PLACE, repr(word))
        first_line = _bundle_program(words, setting)
        for word in words:
            if word.lower().endswith(SCRIPTS) and _beside(word, setting):
                _bundle_script(setting.folder / word, setting)
        return cls(tuple(map(Template, words)), _stdin(setting), first_line, _is_mpi(setting, words))

    def identity(self) -> object:
        return [word.text for word in self.words], self.stdin, *(["mpi"] if self.mpi else [])

    def check(self, needs: Needs) -> None:
        """Raise an InputError if the program, its launcher or the interpreter of a script is not on this machine."""
        if self.mpi:
            mpi.find_launcher(needs)
        name = self.words[0].text
        if self.first_line is not None and self.first_line.startswith(b"#!"):
            if self.first_line.endswith(b"\r"):
                raise InputError(PLACE, f"{name} has Windows line ends", "Save it with Unix line ends (LF).")
            words = os.fsdecode(self.first_line[2:]).split() or ["#!"]
            name = words[1] if len(words) == 2 and words[0] == "/usr/bin/env" else words[0]
        elif self.first_line is not None or "{" in name:
            return
        if shutil.which(name, path=search_path()) is None:
            remedy = "Install it, put its folder on PATH, or give its full path."
            if " " in name:
                remedy = 'Give each argument as a string of its own, like ["solver", "-i", "input.txt"].'
            raise InputError(PLACE, f"the program {name!r} was not found", remedy)

    def request(self, attempt: Attempt, *more: str) -> Message:
        """The keeper's request, with `more` arguments at the end."""
        command = [*(attempt.fill(word, "the command") for word in self.words), *more]
        if self.first_line is not None and not self.first_line.startswith((b"#!", *_BINARIES)):
            command.insert(0, "/bin/sh")
        if self.mpi:
            command[:0] = mpi.launch_command(attempt.needs, attempt.cores)
        return {"command": command, "stdin": self.stdin and str(attempt.folder / self.stdin), "errors": None}


def _is_mpi(setting: Setting, words: list[str]) -> bool:
    if not isinstance(given := setting.entry.get("mpi", False), bool):
        raise InputError("simulator.mpi", f"got {given!r:.60}", "Write true or false. The number is cluster.ranks.")
    if given and os.path.basename(words[0]) in ("mpirun", "mpiexec", "srun"):
        remedy = "Give only the program and its arguments. A launcher's own options go in cluster.launcher."
        raise InputError(PLACE, f"with mpi = true, each rank would start {words[0]} again", remedy)
    return given


def _words(command: object) -> list[str]:
    example = '["solver", "-i", "input.txt"]'
    if isinstance(command, str):
        try:
            example = "[" + ", ".join(f'"{word}"' for word in shlex.split(command) or ["solver"]) + "]"
        except ValueError:
            example = '["solver", "input.txt"]'
    elif isinstance(command, list | tuple):
        command = [str(word) if type(word) in (int, float) else word for word in command]
    words = texts(command, PLACE, example)
    if not words or not words[0]:
        raise InputError(PLACE, "it names no program", f"Write it like {example}.")
    if found := [word for word in words if word in _SHELL_WORDS]:
        remedy = 'Put the steps in a script, or write ["sh", "-c", "..."]. For input, use `stdin`.'
        raise InputError(PLACE, f"{found[0]!r} needs a shell, and the command is run without one", remedy)
    return words


def _bundle_script(path: Path, setting: Setting) -> None:
    """A script in the command goes along without being listed, and so do the modules that a Python one imports."""
    for name, file in modules.gather_file(path, [path.parent], setting.folder, PLACE).items():
        if name not in setting.templates:
            setting.files.setdefault(name, file)


def _beside(word: str, setting: Setting) -> bool:
    return not os.path.isabs(word) and ".." not in Path(word).parts and os.path.isfile(setting.folder / word)


def _bundle_program(words: list[str], setting: Setting) -> bytes | None:
    """Send along a program that lies beside the study, make `words` name the copy, and return its first line."""
    word = words[0] = os.path.expanduser(words[0])
    if os.path.isabs(word) or "{" in word:
        return None
    name = bundle.destination(setting.folder / word, setting.folder)
    listed = name in setting.files or name in setting.templates
    if "/" not in word and (shutil.which(word, path=search_path()) or not (listed or _beside(word, setting))):
        return None
    words[0] = f"./{name}"
    if name in setting.templates:
        setting.templates[name] = replace(setting.templates[name], executable=True)
        return setting.templates[name].text.encode(errors="replace").partition(b"\n")[0]
    file = setting.files.get(name) or bundle.read(setting.folder / word, PLACE)
    setting.files[name] = replace(file, executable=True)
    return file.data[:256].partition(b"\n")[0]


def _stdin(setting: Setting) -> str | None:
    if "stdin" not in setting.entry:
        return None
    place, given = "simulator.stdin", setting.entry["stdin"]
    if not isinstance(given, str) or "\0" in given:
        raise InputError(place, f"expected the name of a file, got {given!r:.60}", 'Write stdin = "commands.txt".')
    name = bundle.destination(setting.folder / given, setting.folder)
    if name not in (known := [*setting.templates, *setting.files, "inputs.json"]):
        if not os.path.isfile(setting.folder / given):
            raise InputError(place, f"there is no file {given!r}", suggest(given, known))
        setting.files[name] = bundle.read(setting.folder / given, place)
        if b"{{" in setting.files[name].data:
            raise InputError(place, f"{given} looks like a template", "List it in `templates`, or else in `files`.")
    return name
