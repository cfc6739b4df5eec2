import re

from reference import render
from support import ROOT, algorithms


def test_the_reference_follows_the_code(request):
    page, text = ROOT / "docs/algorithms.md", render(algorithms())
    if request.config.getoption("--write-reference"):
        page.write_text(text, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == text, "Run scripts/test --write-reference"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = list(ROOT.glob("docs/*.md"))
    for page in [ROOT / "README.md", *pages]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme] == []
