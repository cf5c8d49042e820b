import re
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text()
BLOCKS = re.findall(r"(<!-- not run: [^\n]+ -->\n)?```\w*\n(.*?)```", README, re.S)


@pytest.mark.parametrize("code", [code for excuse, code in BLOCKS if not excuse], ids=lambda _: "python")
def test_example(code, capsys):
    exec(code, {})
    assert float(capsys.readouterr().out) < 1e-5
