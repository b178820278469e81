"""Every example in the README and the manual runs, and prints what its page says."""

import re

import manual
import pytest

import jaxepi as je

EACH_PAGE = pytest.mark.parametrize(
    "page", manual.PAGES, ids=lambda page: page.relative_to(manual.ROOT).as_posix()
)


def prose(page):
    return manual.BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@EACH_PAGE
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in filter(manual.is_to_be_shown, manual.examples(page)):
        assert manual.agree(example.shown or "", example.printed), (
            f"The page shows\n{example.shown}\nbut the example prints\n{example.printed}\n"
            f"If that is right, run: python tests/manual.py {page.relative_to(manual.ROOT)}"
        )


@EACH_PAGE
def test_links_resolve(page):
    without_code = re.sub(r"`[^`\n]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)", without_code):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("R0  1.2345", "R0 1.2346", True),
        ("R0 1.2345", "R0 1.2347", False),
        ("1.2", "1.2999", False),
        ("3 sprays", "4 sprays", False),
        ("1.5e-09", "1.6e-09", True),
        ("1.5e-09", "1.5e-08", False),
        ("0.5", "-0.5", False),
        ("stable 1", "unstable 1", False),
        ("1 2", "1", False),
    ],
)
def test_the_rule_for_printed_values(shown, printed, is_same):
    assert manual.agree(shown, printed) == is_same


def test_the_interface_page_lists_every_public_name():
    page = prose(manual.ROOT / "docs" / "interface.md")
    assert [name for name in je.__all__ if not re.search(rf"`{name}\b", page) or not getattr(je, name)] == []


@pytest.mark.parametrize("module", [je, je.plot, je.papers], ids=lambda module: module.__name__)
def test_the_reference_has_every_function_and_class(module):
    lines = prose(manual.ROOT / "docs" / "reference.md").splitlines()
    entries = [f"::: {module.__name__}.{name}" for name in module.__all__ if callable(getattr(module, name))]
    assert [entry for entry in entries if entry not in lines] == []


def test_every_page_is_in_the_site():
    listed = re.findall(r'"(\S+\.md)"', (manual.ROOT / "zensical.toml").read_text(encoding="utf-8"))
    assert sorted(manual.ROOT / "docs" / name for name in listed) == manual.PAGES[1:]
