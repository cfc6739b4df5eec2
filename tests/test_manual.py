import re

from reference import render
from support import ROOT, algorithms


def test_the_reference_follows_the_code(request):
    page, text = ROOT / "docs/reference/algorithms.md", render(algorithms())
    if request.config.getoption("--write-reference"):
        page.write_text(text, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == text, "Run scripts/test --write-reference"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", own.lower()).replace(" ", "-") for own in headings}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = list(ROOT.glob("docs/*/*.md"))
    for page in [ROOT / "README.md", *pages]:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors_of(target), f"{page.name}: {link}"
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in pages if f"({page.relative_to(ROOT)})" not in readme] == []


def test_each_starting_algorithms_help_opens_a_page_that_names_it():
    guided = [own for own in algorithms().values() if own.groupId() == "onestep"]
    assert guided
    for algorithm in guided:
        page = (ROOT / f"docs/{algorithm.GUIDE}.md").read_text(encoding="utf-8")
        assert algorithm.displayName() in " ".join(page.split())
