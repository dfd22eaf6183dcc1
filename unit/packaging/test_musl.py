"""The sources compile with musl. Debian has no musl builds of our libraries, so nothing links."""
import json
import shlex
import subprocess
from pathlib import Path

import pytest
from harness import BUILD, SOURCE


def output(*command):
    return subprocess.check_output(command, text=True)


@pytest.fixture(scope="module")
def compiler(tmp_path_factory):
    """musl-gcc, with the machine's headers less glibc's."""
    headers = tmp_path_factory.mktemp("include")
    glibc = set(output("dpkg-query", "-L", "libc6-dev").splitlines())
    for directory in (output("gcc", "-print-multiarch").strip(), ""):
        for path in Path("/usr/include", directory).iterdir():
            if str(path) in glibc:
                continue
            if path.is_dir():  # a library may have a folder in both places
                (headers / path.name).mkdir(exist_ok=True)
            for part in path.iterdir() if path.is_dir() else [path]:
                link = headers / part.relative_to(path.parent)
                if not link.is_symlink():
                    link.symlink_to(part)
    return ["musl-gcc", "-fsyntax-only", "-Werror", "-idirafter", headers]


@pytest.mark.parametrize("code", ["#include <execinfo.h>",
                                  "#include <stdlib.h>\nint f(void) { return rpmatch(0); }"])
def test_what_only_glibc_has_is_refused(compiler, code):
    command = ["-D_GNU_SOURCE", "-Wall", "-x", "c", "-"]
    for words, compiles in ((["gcc", "-fsyntax-only", "-Wno-nonnull"], True), (compiler, False)):
        done = subprocess.run([*words, *command], input=code, text=True, capture_output=True)
        assert (done.returncode == 0) == compiles, done.stderr


def test_the_library_and_the_programs_compile(compiler):
    groups = {}
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        if any(Path(entry["file"]).is_relative_to(SOURCE / part)
               for part in ("paxos", "evpaxos", "sample")):
            words = shlex.split(entry["command"])
            groups.setdefault(tuple(words[1:words.index("-o")]), []).append(entry["file"])
    assert sum(map(len, groups.values())) > 100
    complaints = ""
    for flags, files in groups.items():
        done = subprocess.run([*compiler, *flags, *files], text=True, capture_output=True)
        if done.returncode:
            complaints += done.stderr or f"{files} failed\n"
    assert not complaints, complaints
