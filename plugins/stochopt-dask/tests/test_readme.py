import json
import re
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text()
BLOCKS = [
    pytest.param(language, code, id=language)
    for excuse, language, code in re.findall(r"(<!-- not run: [^\n]+ -->\n)?```(\w*)[^\n]*\n(.*?)```", README, re.S)
    if not excuse
]


@pytest.mark.parametrize(("language", "code"), BLOCKS)
def test_example(language, code, tmp_path, python):
    name = {"python": "example.py", "toml": "study.toml"}[language]
    (tmp_path / name).write_text(code)
    process = python(name) if language == "python" else python("-m", "stochopt", "run", name, "--json")
    printed, said = process.communicate(timeout=90)
    assert process.returncode == 0 and "Traceback" not in said, said
    assert (float(printed) if language == "python" else json.loads(printed)["fun"]) < 0.3
