"""The script that renews the manual's results, on small pages of its own."""

import pytest
from examples import ExampleError
from renew import agree, renew

SUMS = """```python
from matplotlib.figure import Figure
rate = 7
print("head", f"cost {rate * 300:,}", "tail", sep="\\n")
figure = Figure()
figure.subplots().plot([0, rate])
```

<!-- output from cost before tail -->
```text
```

<!-- quotes -->
It costs 2,100.
"""
PICTURE = "<!-- picture: figure -->\n![A line](line.svg)\n"


def written(folder, *texts):
    pages = [folder / f"{number}.md" for number in range(len(texts))]
    for page, text in zip(pages, texts, strict=True):
        page.write_text(text, "utf-8")
    return pages


def test_a_changed_result_is_noticed_in_output_picture_and_prose(tmp_path):
    pages = written(tmp_path, SUMS, PICTURE)
    first = renew(pages)
    assert "```text\ncost 2,100\n```" in first.files[pages[0]]
    for path, text in first.files.items():
        path.write_text(text, "utf-8")
    second = renew(pages)
    assert second.files == first.files
    assert not second.stale + second.misquoted

    pages[0].write_text(first.files[pages[0]].replace("rate = 7", "rate = 8"), "utf-8")
    changed = renew(pages)
    assert "cost 2,400" in changed.stale[0]
    assert "line.svg" in changed.stale[1]
    assert "no 2,100" in changed.misquoted[0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```python\nprint(1)\n```\n<!-- output -->\nProse.\n", "must follow"),
        ("```python\nprint(1)\n```\n<!-- output from two -->\n```text\n```\n", "no line has 'two'"),
        ("```python\npass\n```\n<!-- output -->\n```text\n```\n", "printed nothing"),
        ("<!-- same as: cosim list -->\n", "no earlier example"),
        ("```sh\ncosim no-such-command\n```\n", "No such command"),
    ],
)
def test_a_mark_or_example_that_cannot_work_is_an_error(text, complaint, tmp_path):
    with pytest.raises(ExampleError, match=complaint):
        renew(written(tmp_path, text))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("saves 1,999 ± 0.25", "saves  2,000 ± 0.26", True),
        ("agrees to 1e-09 p.u. in 3.1 s", "agrees to 4.2e-12 p.u. in 40 s", True),
        ("agrees to 1e-09 p.u.", "agrees to 1e-02 p.u.", False),
        ("saves 1,999", "saves 2,001", False),
        ("saves 0.25", "saves -0.25", False),
        ("at bus 64", "at bus 65", False),
        ("use mpc", "use oracle", False),
        ("1 2", "1 2 3", False),
    ],
)
def test_only_last_digits_and_the_machine_may_differ(old, new, expected):
    assert agree(old, new) == expected
