"""The manual: its links, its examples, its tutorials, and the site that `./run docs` builds."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from gnuradio import paffma
from gnuradio.paffma.cli.main import paffma as program


def pages(root):
    return [root / "README.md", *(root / "docs").rglob("*.md")]


def test_the_links_lead_somewhere_in_the_repository(root):
    broken = []
    for page in pages(root):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            if not path.exists():
                broken.append((page.name, target))
            elif anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                if anchor not in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]:
                    broken.append((page.name, f"{target}#{anchor}"))
    assert broken == []


def test_every_flag_that_follows_a_command_exists(root):
    text = "\n".join(page.read_text() for page in pages(root)).replace("\\\n", " ")
    names = "|".join(program.list_commands(None))
    commands = re.findall(rf"(?:paffma|\./run) ({names}) ([^`\n]*)", text)
    assert len(commands) > 20
    for name, words in commands:
        options = program.get_command(None, name).params
        known = {flag for option in options for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r"--[\w-]+", words)) <= known, (name, words)


@pytest.mark.parametrize("page", ["usage.md", "blocks.md", "bursts.md"])
def test_the_python_examples_run(root, page, capfd):
    (snippet,) = re.findall(r"```python\n(.*?)```", (root / "docs" / page).read_text(), re.DOTALL)
    exec(snippet, {})
    assert capfd.readouterr().out


def sessions(root, tutorial):
    """The words of each command in a tutorial, and the lines of output that are shown for it."""
    text = (root / "docs/tutorials" / tutorial).read_text()
    found = re.findall(r"```console\n\$ \./run (.*?)\n(.*?)```", text, re.DOTALL)
    assert len(found) >= 3
    return [(shlex.split(command), shown.splitlines()) for command, shown in found]


def wording(lines):
    """Each line's words without its numbers, which another processor's rounding may change."""
    return {" ".join(re.findall(r"\b[A-Za-z]{2,}\b", line)) for line in lines} - {""}


def test_the_link_test_prints_what_its_tutorial_shows(root, cli, tmp_path):
    pytest.importorskip("gnuradio.uhd")
    rig = (root / "examples/rigs/two-b2xx.toml").read_text()
    rig = rig.replace("type=b200", "type=paffma_virtual,model=b210")
    assert set(re.findall(r"type=(\w+)", rig)) == {"paffma_virtual"}
    (tmp_path / "lab.toml").write_text(rig.replace("gain = 40", "gain = 10"))
    for words, shown in sessions(root, "link-test.md"):
        shorter = ["--seconds", 1] if "--seconds" in words else []
        assert wording(shown) <= wording(cli(*words, *shorter).stdout.splitlines()), words
    assert (tmp_path / "report.html").exists()


def test_the_curve_tutorial_confirms_the_paper_as_it_says(root, cli, tmp_path):
    (paper, shown), (rivals, _), (plot, _) = sessions(root, "ber-curve.md")
    printed = cli(*paper).stdout
    assert wording(shown) <= wording(printed.splitlines())
    crossings = [float(each) for each in re.findall(r"at (\S+) dB \(", printed)]
    assert crossings == pytest.approx([6.0, 6.75], abs=0.25)  # the step of the paper's figures
    cli(*rivals, "--frames", 50)
    cli(*plot)
    assert (tmp_path / "curve.png").exists()


def build_site(checkout, site):
    pytest.importorskip("material")
    pytest.importorskip("PyQt5")
    words = [sys.executable, "-m", "mkdocs", "build", "-f", checkout / "mkdocs.yml", "-d", site]
    return subprocess.run(words, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def site(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build_site(root, folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_generated_reference_has_the_promised_interface(root, site):
    def sections(page):
        parts = re.split(r'<h2 id="(.*?)"', (site / "reference" / page).read_text())
        return dict(zip(parts[1::2], parts[2::2], strict=True))

    commands, python = sections("commands.html"), sections("python.html")
    assert len(python) == len(paffma.__all__)
    assert len(sections("grc.html")) == len(list((root / "grc").glob("*.block.yml")))
    assert "the probability that a payload is right" in python["decision"]
    promised = (root / "tests/samples/interface.txt").read_text()
    for command, flag in re.findall(r"^command (\w+) (--\S+)", promised, re.MULTILINE):
        assert re.search(rf"{re.escape(flag)}(?![\w-])", commands[command]), (command, flag)
    for name, member in re.findall(r"^python (\w+)[.(](\w+)", promised, re.MULTILINE):
        assert re.search(rf"\b{member}\b", python[name.lower()]), (name, member)


def test_the_site_loads_nothing_from_another_host(site):
    html = "".join(page.read_text() for page in site.rglob("*.html"))
    loaded = re.findall(r'<(?:script|link|img|iframe)\b[^>]*?(?:src|href)="([^"]*)"', html)
    assert any(name.endswith("receiver.svg") for name in loaded)
    assert [name for name in loaded if "//" in name] == []


def test_a_broken_link_fails_the_build(root, tmp_path):
    for folder in "docs", "examples", "grc":
        shutil.copytree(root / folder, tmp_path / folder)
    for name in "mkdocs.yml", "README.md", "LICENSE", "CITATION.cff":
        shutil.copy(root / name, tmp_path)
    targets = ["no-page.md", "method.md#no-heading", "../examples/no-file.grc"]
    with (tmp_path / "docs/glossary.md").open("a") as page:
        page.writelines(f"\n[link]({target})\n" for target in targets)
    done = build_site(tmp_path, tmp_path / "site")
    assert done.returncode != 0
    assert all(name in done.stderr for name in ["no-page", "no-heading", "no-file"])
