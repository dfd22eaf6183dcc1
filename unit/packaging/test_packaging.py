"""Uses what we ship from outside the checkout. Nothing is installed on the machine itself."""
import gzip
import http.client
import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack, closing

import pytest
from harness import BUILD, PATIENCE, SOURCE, Process, program, wait_for
from harness.network import Ports

PROGRAMS = ["paxosctl"] + [f"fpaxos-{name}" for name in (
    "replica", "acceptor", "proposer", "learner", "client", "counter", "kv", "sql")]
SYMBOLS = (SOURCE / "packaging/symbols").read_text().split()
# A user may well have these names too. If the library called them, its cluster would not work.
SAME_NAMES = "".join(f"void {name}(void) {{}}\n" for name in ("node_new", "error_set", "blob_new"))
SERVICE_PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(service C)
{find}
add_executable(service service.c same_names.c)
target_link_libraries(service fpaxos::evpaxos)
add_executable(static_service service.c same_names.c)
target_link_libraries(static_service fpaxos::evpaxos_static)
"""


def run(*command, cwd=None, **environment):
    done = subprocess.run([str(word) for word in command], cwd=cwd, text=True, timeout=900,
                          env={**os.environ, **environment}, capture_output=True)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


def tutorial(language):
    text = (SOURCE / "docs/tutorial.md").read_text()
    return re.search(rf"^```{language}\n(.*?)^```", text, re.M | re.S)[1]


def library_directory(prefix):
    [library] = prefix.glob("lib*/**/libevpaxos.so")
    return library.parent


def needed_libraries(binary):
    return re.findall(r"\(NEEDED\).*\[(.*)\]", run("readelf", "-d", binary, LC_ALL="C"))


def ask(port, amount=None):
    """The total, or None while that server cannot say."""
    try:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
            connection.request("POST" if amount else "GET", "/", amount)
            response = connection.getresponse()
            return response.read().decode().strip() if response.status == 200 else None
    except ConnectionRefusedError:
        return None


def all_vote(config):
    done = subprocess.run([program("paxosctl"), "status", config, "--json"], timeout=PATIENCE,
                          stdout=subprocess.PIPE)
    return all(node["up"] and node["voting"] for node in json.loads(done.stdout)["nodes"])


def run_tutorial_cluster(service, settings="", **environment):
    directory = service.with_suffix(".run")
    directory.mkdir()
    with ExitStack() as stack:
        ports = stack.enter_context(closing(Ports()))
        config = re.sub(r"\b880\d\b", lambda _: str(ports.reserve()), tutorial("conf"))
        (directory / "paxos.conf").write_text(config + settings)
        web = [ports.reserve() for _ in range(3)]
        servers = []
        for id, port in enumerate(web):
            servers.append(Process(directory / str(id), [service, id, "paxos.conf", port],
                                   environment=environment))
            stack.callback(servers[-1].kill)
        for port in web:
            assert wait_for(lambda: ask(port), f"the service in {directory}") == "0"
        assert [ask(web[0], "5"), ask(web[1], "37"), ask(web[2])] == ["5", "42", "42"]
        # A server that missed the founding answers before it votes, and the survivors need both.
        wait_for(lambda: all_vote(directory / "paxos.conf"), "all three to vote")
        servers[0].kill()
        assert wait_for(lambda: ask(web[2]), "the survivors to answer") == "42"
        assert ask(web[1], "8") == "50"


def build_with_cmake(directory, find, *options):
    (directory / "CMakeLists.txt").write_text(SERVICE_PROJECT.format(find=find))
    run("cmake", "-S", directory, "-B", directory / "build", *options)
    run("cmake", "--build", directory / "build", "-j", os.cpu_count())
    return directory / "build"


@pytest.fixture
def project(tmp_path):
    # An addition that times out cannot be repeated, and a slow disk can outlast the tutorial's 5 s.
    service, timeouts = re.subn(r"\b5000\b", str(int(PATIENCE * 1000)), tutorial("c"))
    assert timeouts == 2
    (tmp_path / "service.c").write_text(service)
    (tmp_path / "same_names.c").write_text(SAME_NAMES)
    return tmp_path


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    directory = tmp_path_factory.mktemp("deb")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", directory, cwd=directory)
    [package] = directory.glob("fpaxos_*.deb")
    return package


@pytest.fixture(scope="module")
def unpacked(package):
    run("dpkg-deb", "-x", package, package.parent / "root")
    return package.parent / "root/usr"


@pytest.mark.parametrize("library, table", [("libevpaxos.so", "-D"), ("libevpaxos.a", "-g")])
def test_exactly_the_listed_symbols_are_exported(unpacked, library, table):
    listing = run("nm", table, "--defined-only", library_directory(unpacked) / library)
    exported = re.findall(r"^[0-9a-f]+ \w (\S+)$", listing, re.M)
    assert sorted(exported) == SYMBOLS, "add new symbols to packaging/symbols, and remove none"


@pytest.mark.parametrize("compiler", ["gcc -x c -std=c11", "g++ -x c++ -std=c++11"])
def test_the_headers_stand_alone_and_declare_every_symbol(unpacked, tmp_path, compiler):
    include = unpacked / "include"
    command = [*compiler.split(), "-Wall", "-Wextra", "-pedantic", "-Werror", "-I", include]
    lines = [f"#include <{path.relative_to(include)}>\n" for path in include.rglob("*.h")]
    for line in lines:
        (tmp_path / "alone").write_text(line + "int declared;\n")
        run(*command, "-fsyntax-only", tmp_path / "alone")
    uses = "".join(f"__typeof__({name}) *use_{name} = &{name};\n" for name in SYMBOLS)
    (tmp_path / "all").write_text("".join(lines) + uses + "int main(void) { return 0; }\n")
    run(*command, tmp_path / "all", "-o", tmp_path / "linked", "-L", library_directory(unpacked),
        "-levpaxos", "-levent")


def test_the_package_names_what_it_needs(package):
    depends = run("dpkg-deb", "-f", package, "Depends")
    for library in ("libevent", "libdb5", "liblmdb", "libssl"):
        assert library in depends


def test_lintian_finds_no_error(package):
    run("lintian", "--fail-on", "error", package)


def test_the_package_holds_the_alert_rules_and_the_changelog(unpacked):
    for source, installed in [("packaging/alerts.yml", "share/fpaxos/alerts.yml"),
                              ("CHANGELOG.md", "share/doc/fpaxos/CHANGELOG.md")]:
        assert (unpacked / installed).exists() == (SOURCE / source).exists()


@pytest.mark.parametrize("name", PROGRAMS)
def test_an_installed_program_names_itself(unpacked, name):
    path = unpacked / "bin" / name
    assert run(path, "--help").startswith(f"Usage: {name} ")
    assert run(path, "--version").startswith(f"{name} (fpaxos) ")
    said = subprocess.run([path, "--wrong"], text=True, capture_output=True).stderr
    assert said == f"{name}: unknown option '--wrong'\nTry '{name} --help'.\n"


def test_bash_completes_paxosctl(unpacked, tmp_path):
    def complete(line):
        script = """
            source /usr/share/bash-completion/bash_completion
            source "$1/share/bash-completion/completions/paxosctl"
            [[ $(complete -p paxosctl) =~ -F\\ ([^ ]+) ]] || exit
            COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDS=("${@:3}") COMP_CWORD=$(($# - 3))
            "${BASH_REMATCH[1]}" paxosctl "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
            echo "${COMPREPLY[@]}"
            """
        words = re.split(" |(?<==)|(?==)", line)
        return sorted(run("bash", "-c", script, "bash", unpacked, line, *words, cwd=tmp_path,
                          PATH=f"{unpacked}/bin:{os.environ['PATH']}").split())

    (tmp_path / "paxos.conf").touch()
    table = (SOURCE / "sample/paxosctl/main.c").read_text()
    commands = re.findall(r'{"([a-z-]+)",\s+\w+_command,', table)
    assert len(commands) >= 9 and complete("paxosctl ") == sorted([*commands, "help"])
    for command in commands:
        options = re.findall(r"^ +(?:-., )?(--[a-z0-9-]+)",
                             run(unpacked / "bin/paxosctl", command, "--help"), re.M)
        assert complete(f"paxosctl {command} --") == sorted(options)
    for line, expected in {
            "stat": ["status"], "help tai": ["tail"], "--v": ["--version"], "wrong ": [],
            "status pax": ["paxos.conf"], "status --json pax": ["paxos.conf"],
            "status --timeout ": [], "status --timeout 1 pax": ["paxos.conf"],
            "status --timeout=1 pax": ["paxos.conf"], "status --tls-ca=pax": ["paxos.conf"],
            "tail --tls-ca pax": ["paxos.conf"], "transfer paxos.conf pax": [],
            "status paxos.conf --js": ["--json"],
            "backup paxos.conf 0 pax": ["paxos.conf"]}.items():
        assert complete(f"paxosctl {line}") == expected, line


def test_the_programs_run_and_have_man_pages(unpacked):
    assert sorted(path.name for path in (unpacked / "bin").iterdir()) == sorted(PROGRAMS)
    for name in PROGRAMS:
        options = re.findall(r"--[a-z-]+", run(unpacked / "bin" / name, "--help"))
        page = gzip.decompress((unpacked / f"share/man/man1/{name}.1.gz").read_bytes())
        text = page.decode().replace("\\-", "-")
        assert options and all(option in text for option in options)
    run(unpacked / "bin/paxosctl", "check", unpacked / "share/doc/fpaxos/examples/grid-5x4.conf")
    for unit in ("replica", "acceptor", "proposer"):
        text = (unpacked / f"lib/systemd/system/fpaxos-{unit}@.service").read_text()
        assert f"ExecStart=fpaxos-{unit} %i " in text


def test_the_man_pages_render_without_warnings(unpacked):
    pages = list(unpacked.glob("share/man/man*/*.gz"))
    assert len(pages) == len(PROGRAMS) + 2
    for page in pages:
        done = subprocess.run(["groff", "-k", "-man", "-Tutf8", "-z"], capture_output=True,
                              input=gzip.decompress(page.read_bytes()))
        assert (done.returncode, done.stderr) == (0, b""), page.name


def test_the_api_man_page_labels_each_cell_of_the_role_table(unpacked):
    page = gzip.decompress((unpacked / "share/man/man3/fpaxos.3.gz").read_bytes())
    text = subprocess.check_output(["groff", "-k", "-man", "-Tutf8", "-P-cbou"], input=page)
    lines = [" ".join(line.split()) for line in text.decode().splitlines()]
    assert lines[lines.index("FPAXOS_ACCEPTOR") + 1:][:4] == [
        "has an id and listens: yes", "stores and votes: yes", "can lead: no", "can deliver: yes"]


def test_the_config_man_page_has_every_key(unpacked):
    settings = (SOURCE / "evpaxos/config/settings.c").read_text()
    keys = re.findall(r'\[KEY_\w+\] = {"([a-z0-9-]+)"', settings)
    page = gzip.decompress((unpacked / "share/man/man5/fpaxos.conf.5.gz").read_bytes())
    text = page.decode().replace("\\-", "-")
    assert len(keys) > 30 and [key for key in keys if f"{key} " not in text] == []


def test_the_tutorial_from_the_deb_with_pkg_config(unpacked, project):
    libraries = library_directory(unpacked)
    search = {"PKG_CONFIG_PATH": str(libraries / "pkgconfig")}
    run("sh", "-c", tutorial("sh").splitlines()[0], cwd=project, **search)
    assert "libevpaxos.so.1" in needed_libraries(project / "service")
    run_tutorial_cluster(project / "service", LD_LIBRARY_PATH=str(libraries))

    flags = run("pkg-config", "--static", "--cflags", "--libs", "fpaxos", **search)
    run("cc", "service.c", "same_names.c", "-o", "static_service",
        *flags.replace("-levpaxos", "-l:libevpaxos.a").split(), cwd=project)
    run_tutorial_cluster(project / "static_service", "storage-backend lmdb\n")


def test_the_tutorial_from_an_installation_with_find_package(project):
    run("cmake", "--install", BUILD, "--prefix", project / "installed")
    prefix = (project / "installed").rename(project / "moved")
    build = build_with_cmake(project, "find_package(fpaxos 1.0 REQUIRED)",
                             f"-DCMAKE_PREFIX_PATH={prefix}")
    run_tutorial_cluster(build / "service")
    assert "libevpaxos.so.1" not in needed_libraries(build / "static_service")
    run_tutorial_cluster(build / "static_service")


def commit_a_copy(repository):
    """Of the files as they are now, committed or not."""
    shutil.copytree(SOURCE, repository, ignore=lambda directory, names: [
        name for name in names if directory == str(SOURCE) and name.startswith((".", "build"))])
    for command in ("init -q", "add .", "commit -q -m Copy"):
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *command.split(),
            cwd=repository, GIT_CONFIG_GLOBAL=os.devnull)
    return run("git", "rev-parse", "HEAD", cwd=repository).strip()


def test_the_tutorial_with_fetch_content_clang_and_no_database(project):
    commit = commit_a_copy(project / "origin")
    options = ["-DCMAKE_C_COMPILER=clang", "-DFPAXOS_WERROR=ON", "-DFPAXOS_WITH_BDB=OFF",
               "-DFPAXOS_WITH_LMDB=OFF"]
    build = build_with_cmake(project, f"""
        include(CTest)
        include(FetchContent)
        FetchContent_Declare(fpaxos GIT_REPOSITORY file://{project}/origin GIT_TAG {commit})
        FetchContent_MakeAvailable(fpaxos)
        if(CMAKE_BUILD_TYPE OR NOT BUILD_TESTING OR TARGET replica OR TARGET sim)
          message(FATAL_ERROR "fpaxos imposed on its parent")
        endif()
        """, *options)
    assert "Total Tests: 0" in run("ctest", "-N", cwd=build)
    run("cmake", "--install", build, "--prefix", project / "installed")
    assert not (project / "installed").exists()
    for binary in (build / "static_service", next(build.rglob("libevpaxos.so"))):
        assert not any(name.startswith(("libdb", "liblmdb")) for name in needed_libraries(binary))
    for service in ("service", "static_service"):
        run_tutorial_cluster(build / service)
