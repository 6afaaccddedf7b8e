"""Orders from a table beside the model file."""

import pytest

import labsim
from tests.model.tubes.test_tube_files import MODEL, ORDERS

EXPECTED = labsim.loads(MODEL)


def model_with(folder, table, name="orders.csv", encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / "orders.csv").write_text(table, encoding)
    (folder / "lab.toml").write_text(MODEL.replace(ORDERS, f"orders = '{name}'"))
    return folder / "lab.toml"


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("order,weight\nK GLU,3\nUric acid + K,1\n", "utf-8"),
        ("Tests;Count\nK GLU;1,5\n\nUric acid + K;1\nK GLU;1,5\n", "utf-16"),
        ("order\nK GLU\nK GLU\nUric acid + K\nK GLU\n", "utf-8-sig"),
        ("stream,order,weight\nroutine,K GLU,3\nroutine,Uric acid + K,1\n", "utf-8"),
    ],
)
def test_a_table_gives_the_same_line_as_orders_written_out(tmp_path, table, encoding):
    assert labsim.load(model_with(tmp_path, table, encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        ("order\nK\n", "other.csv", "other.csv"),
        ("order\nK\n", "../orders.csv", "must be a table in the model file's folder"),
        ("order\nK\n", "C:\\orders.csv", "must be a table in the model file's folder"),
        ("panel,weight\nK,1\n", "orders.csv", "needs a column `order`"),
        ("order,weight,count\nK,1,1\n", "orders.csv", "more than one column for the weight"),
        ("order,weight\nK,1\nGLU,many\n", "orders.csv", "row 3.* must be a number"),
        ("order,weight\nK,1\n,2\n", "orders.csv", "row 3.* is empty"),
        ("order\nK\nGLU\nK GLUC\n", "orders.csv", "row 4: unknown test 'GLUC'"),
        ("order\nAnn Smith\nBo Li\n", "orders.csv", "most of its orders name tests that the model does not"),
        ("stream,order\n", "orders.csv", "has no orders of the stream 'routine'"),
        ("stream,order\nroutine,K\nRoutine,GLU\n", "orders.csv", "row 3.* is not one of the model's streams"),
        ("stream,order\nroutine,K\n,GLU\n", "orders.csv", "row 3.* is empty"),
        ("order,number\nK,9\nGLU,1\n", "orders.csv", "column 2 holds numbers.*`weight`"),
    ],
)
def test_a_bad_table_is_refused_at_the_key_that_names_it(tmp_path, table, name, message):
    with pytest.raises(labsim.InputError, match=rf"lab\.toml.*tubes\.routine\.orders: .*{message}"):
        labsim.load(model_with(tmp_path, table, name))


def test_streams_may_share_a_table(tmp_path):
    model = model_with(tmp_path, "stream,order,weight\nroutine,K GLU,3\nurgent,K,9\n")
    model.write_text(model.read_text() + "[tubes.urgent]\narrivals.rate = 0.001\norders = 'orders.csv'")
    assert [stream.orders for stream in labsim.load(model).tubes.values()] == [{"K GLU": 3}, {"K": 9}]


def test_a_model_that_names_a_table_can_be_written_to_another_folder(tmp_path, cli):
    model, elsewhere = model_with(tmp_path / "here", "order,weight\nK GLU,3\nUric acid + K,1\n"), tmp_path
    labsim.save(labsim.load(model), elsewhere / "saved.toml")
    assert cli("convert", "here/lab.toml", "-o", "classes.toml")[0] == 0
    options = "--vary", "rack.size=4,5", "--jobs", "200", "--replications", "2", "--workers", "1"
    assert cli("sweep", "here/lab.toml", *options, "--store", "cells")[0] == 0
    (model.parent / "orders.csv").unlink()
    assert labsim.load(elsewhere / "saved.toml") == EXPECTED
    assert labsim.load(elsewhere / "classes.toml") == labsim.as_classes(EXPECTED)
    assert labsim.read_sweep(elsewhere / "cells").line.tubes == EXPECTED.tubes
