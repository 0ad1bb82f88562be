"""A kernel is compiled again when a source that it draws on changes, and only then."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

from ecgflow.nn import compiling

ROOT = Path(compiling.__file__).parents[2]
FILES = {
    "__init__.py": "",
    "far/constant.py": "GAIN = 2\n",
    "far/unrelated.py": "",
    "near/relay.py": "from ecgflow.far import (\n    constant,\n)\nGAIN = constant.GAIN\n",
    "loop.py": "from ecgflow.near.relay import GAIN\nfrom ecgflow.nn.compiling import kernel\n"
    "@kernel\ndef scale(x):\n    return GAIN * x\n",
}


def test_only_an_edit_to_what_a_kernel_imports_compiles_it_again(tmp_path):
    package = tmp_path / "ecgflow"
    for name, text in {**FILES, "nn/compiling.py": ""}.items():
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text(text)
    shutil.copy(compiling.__file__, package / "nn")

    def result_and_cache_hits():
        code = "from ecgflow.loop import scale; print(scale(1), len(scale.stats.cache_hits))"
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert result_and_cache_hits() == ["2", "0"]
    (package / "far/unrelated.py").write_text("GAIN = 5\n")
    assert result_and_cache_hits() == ["2", "1"]
    (package / "far/constant.py").write_text("GAIN = 3\n")
    assert result_and_cache_hits() == ["3", "0"]


def test_every_import_of_the_compiled_floors_is_seen():
    for path in [*ROOT.glob("ecgflow/dsp/**/*.py"), *ROOT.glob("ecgflow/nn/*.py")]:
        seen = compiling.sources(path)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                names = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
                files = {ROOT / f"{name.replace('.', '/')}.py" for name in names}
                assert {file for file in files if file.is_file()} <= seen, path
