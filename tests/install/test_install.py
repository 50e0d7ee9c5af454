"""The CMake install of this build, used from elsewhere with a clean environment and home."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from gnuradio import paffma

BUILD = Path(paffma.__file__).parents[3]
pytestmark = pytest.mark.skipif(
    not (BUILD / "cmake_install.cmake").exists(), reason="needs the build tree that ./run makes"
)


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "chez zoé"
    folder.mkdir()
    return folder


@pytest.fixture
def run(home):
    def run(*words, status=0):
        clean = {"HOME": str(home), "PATH": "/bin:/usr/bin", "LANG": "C.UTF-8"}
        done = subprocess.run(
            words, cwd=home, env=clean, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def install(run):
    """Installs to a prefix, and leaves the record of a user's own install as it was."""
    manifest = BUILD / "install_manifest.txt"
    earlier = manifest.read_bytes() if manifest.exists() else None
    yield lambda prefix: run("cmake", "--install", BUILD, "--prefix", prefix)
    manifest.unlink(missing_ok=True)
    if earlier is not None:
        manifest.write_bytes(earlier)


@pytest.mark.skipif(
    any(Path("/usr").glob("*/share/gnuradio/grc/blocks/paffma_*"))
    or any(Path("/usr/share/gnuradio/grc/blocks").glob("paffma_*")),
    reason="a system-wide gr-paffma would be found as well",
)
@pytest.mark.parametrize("prefix", [".local", "opt/paffma"])
def test_a_user_prefix_runs_reaches_grc_and_uninstalls(home, run, install, root, prefix):
    install(home / prefix)
    command = home / prefix / "bin" / "paffma"
    report = json.loads(run(command, "loopback", "--frames", "50", "--json").stdout)
    assert (report["frames"], len(report["users"])) == (50, 15)

    assert "Cure: paffma doctor --fix" in run(command, "doctor", status=1).stdout
    assert json.loads(run(command, "doctor", "--fix", "--json").stdout)["ok"]
    run("grcc", "-o", home, root / "examples" / "loopback_joint.grc")
    assert "BER" in run("/usr/bin/python3", *home.glob("*.py")).stdout.upper()

    run(
        "cmake",
        f"-DMANIFEST={BUILD / 'install_manifest.txt'}",
        "-P",
        root / "cmake/Uninstall.cmake",
    )
    # In GNU Radio 3.10.12, GRC's own folder lies in ~/.local. What doctor put there stays.
    left = [p for p in (home / prefix).rglob("*") if not p.is_relative_to(home / ".local/state")]
    assert [path for path in left if path.is_file() or "paffma" in path.name] == []


def test_a_cxx_program_links_the_blocks(home, run, install, root):
    install(home / "prefix")
    run("cmake", "-S", root / "examples/cxx", "-B", "build", f"-DCMAKE_PREFIX_PATH={home}/prefix")
    run("cmake", "--build", "build")
    assert run(home / "build/loopback").stdout.endswith("1000 frames, 0 bit errors\n")


def test_the_released_header_paths_still_compile(home, run, install):
    install(home / "prefix")
    blocks = (
        "burst_framer burst_synchronizer error_counter gmac link_block receive sources transmit"
    )
    kernels = "code encoder burst_format burst_pulse burst_schedule"
    headers = blocks.split() + [f"kernels/{name}" for name in kernels.split()]
    (home / "all.cc").write_text("".join(f"#include <gnuradio/paffma/{h}.h>\n" for h in headers))
    include = [f"-I{home}/prefix/include{folder}" for folder in ("", "/gnuradio/paffma")]
    assert "burst_format" in run("c++", "-std=c++17", "-E", *include, "all.cc").stdout


def test_ctest_finds_every_test_in_a_fresh_build(home, run, root):
    run("cmake", "-S", root, "-B", "build")
    listed = json.loads(run("ctest", "--test-dir", "build", "--show-only=json-v1").stdout)
    parts = [root / test["command"][-1] for test in listed["tests"]]
    for path in root.glob("tests/**/test_*.py"):
        assert sum(map(path.is_relative_to, parts)) == 1, path


def test_every_file_gives_the_same_version(root):
    for name in "CMakeLists.txt", "pyproject.toml", "CITATION.cff":
        found = re.search(
            r'(?:paffma VERSION|^version ?[:=]) "?([\d.]+)', (root / name).read_text(), re.M
        )
        assert found[1] == paffma.__version__, name


def test_another_pybind11_is_caught_at_configure_time(home, run, root):
    header = home / "include/pybind11/detail/common.h"
    header.parent.mkdir(parents=True)
    header.write_text("#define PYBIND11_VERSION_MAJOR 99\n#define PYBIND11_VERSION_MINOR 0\n")
    done = run(
        "cmake", "-S", root, "-B", "build", f"-DCMAKE_CXX_FLAGS=-I'{home}/include'", status=1
    )
    assert "GNU Radio was built with pybind11" in done.stderr


def test_another_compiler_is_caught_at_configure_time(run, root):
    """With this definition, pybind11 takes the compiler for clang."""
    flags = r"-DCMAKE_CXX_FLAGS=-DPYBIND11_COMPILER_TYPE=\"_clang\""
    message = " ".join(run("cmake", "-S", root, "-B", "build", flags, status=1).stderr.split())
    assert "GNU Radio could not import a module built by" in message
    assert "_clang_" in message and "CXX=g++" in message
