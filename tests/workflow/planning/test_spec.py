import inspect
import json
import pydoc
import subprocess
import sys
from typing import get_args, get_type_hints

import pytest

import pcg_dask as pcg
from pcg_dask.cli.main import main
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.resampling.schemes import SCHEMES
from pcg_dask.selection.rules import RULES
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.workflow.planning.spec import Spec
from tests.support import ROOT, store_files

QUICK = {"rho": [0.1, 0.3], "resamples": 4, "workers": 0}

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.fixture(scope="module")
def data():
    return pcg.simulate("ar2", p=5, n=80)[0] + 9


@pytest.mark.parametrize(
    ("function", "command", "options"),
    [
        ("sweep", "run", Spec),
        ("submit", "run", Spec),
        ("select", "select", SelectOptions),
        ("read_table", "inspect", TableOptions),
    ],
)
def test_every_option_is_a_typed_keyword_and_a_flag(function, command, options):
    function = getattr(pcg, function)
    parameters, hints = inspect.signature(function).parameters, get_type_hints(function)
    assert not any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    flags = {each.name for each in main.get_command(None, command).params}
    shown = pydoc.render_doc(function, renderer=pydoc.plaintext)
    for name, option in options.declared().items():
        assert (hints[name], parameters[name].default) == (option.type, option.default)
        assert name in flags
        assert f"{name}: " in shown


def test_the_choices_are_the_schemes_and_the_rules():
    assert get_args(get_type_hints(pcg.sweep)["resampling"]) == tuple(SCHEMES)
    assert set(SelectOptions.declared()["rule"].choices) == set(RULES)


@pytest.mark.slow
def test_a_type_checker_sees_the_options(tmp_path):
    pytest.importorskip("mypy")
    calls = ["data=[], rho=[0.1], n_rho=3, transform='log'", "[], transform='lg'", "[], n_rhos=3"]
    program = "import pcg_dask as pcg\n" + "".join(f"pcg.sweep({call})\n" for call in calls)
    (tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--no-error-summary", tmp_path / "program.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert [line.split(":")[1] for line in done.stdout.splitlines() if ": error:" in line] == ["3", "4"]


def edit_settings(store, edit):
    root = json.loads((store / "zarr.json").read_text())
    edit(root["attributes"]["settings"])
    (store / "zarr.json").write_text(json.dumps(root))


def test_a_setting_that_a_store_lacks_reads_as_its_default(data, tmp_path):
    store = tmp_path / "run.zarr"
    pcg.sweep(data, store=store, **QUICK)
    edit_settings(store, lambda settings: settings.pop("max_iter"))
    with pytest.raises(pcg.InputError, match="max_iter is the default there and 50 here"):
        pcg.sweep(data, store=store, max_iter=50, **QUICK)
    assert pcg.sweep(data, store=store, **QUICK | {"resamples": 6}).sizes["resample"] == 6


def test_a_setting_of_a_newer_release_stops_a_resume_but_not_a_reader(data, tmp_path):
    store = tmp_path / "run.zarr"
    pcg.sweep(data, store=store, **QUICK)
    edit_settings(store, lambda settings: settings.update(novelty=1))
    before = store_files(store)
    with pytest.raises(pcg.InputError, match="novelty, which needs a newer pcg-dask"):
        pcg.sweep(data, store=store, **QUICK)
    assert store_files(store) == before
    assert len(pcg.select(store, "ebic").edges)


@pytest.mark.parametrize(
    ("base", "change", "words"),
    [
        ({"transform": "log"}, {"pseudocount": 0.25}, "pseudocount of 0.25"),
        ({}, {"drop": ["X2"]}, "X2"),
        ({}, {"na_values": [-77]}, "-77"),
        ({}, {"most_variable": 4}, "At most 4"),
        ({}, {"max_iter": 321}, "321"),
        ({}, {"solver": "splitting"}, "splitting"),
        ({}, {"tol": 2e-5}, "2e-05"),
        ({}, {"seed": 17}, "seed 17"),
        ({"rho": None}, {"edge_budget": 7}, "about 7 edges"),
        ({"rho": None}, {"n_rho": 7}, "7 values of rho"),
        ({"resampling": "block"}, {"block_length": 7}, "blocks of 7"),
        ({"resampling": "subsample"}, {"subsample_size": 33}, "of 33 rows"),
        ({"resampling": "kfold"}, {"repeats": 2}, "repeated 2"),
        ({"resampling": "kfold"}, {"contiguous": True}, "contiguous"),
    ],
)
def test_the_methods_paragraph_states_what_changes_the_result(data, base, change, words):
    plain, changed = (pcg.select(pcg.sweep(data, **QUICK | base | each)).describe() for each in ({}, change))
    assert words in changed
    assert words not in plain


def test_one_resample_has_the_same_default_rule_everywhere(data, tmp_path):
    from click.testing import CliRunner

    data.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "run.yaml").write_text(
        "data: table.csv\nstore: run.zarr\nresamples: 1\nselect:\n  gamma: 0\n"
    )
    done = CliRunner().invoke(main, ["run", str(tmp_path / "run.yaml"), "--workers", "0"])
    assert "rule ebic" in done.stdout
