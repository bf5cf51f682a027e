"""Orders of several products, from a file to an answer."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.ingesting import Shop, invoke

CONFIG = """
name = "shop"
input.time = "time"
windows.size = "1d"
[metrics.buyers]
type = "theta"
field = "user"
by = ["products.id", "products.category"]
[metrics.prices]
type = "req"
field = "products.price"
by = ["products.id"]
"""
BALL = {"id": "ball", "category": "toys", "price": 51.96}
COAT = {"id": "coat", "category": "clothes", "price": 146.22}
ORDERS = [
    {"time": "2024-01-31", "user": user, "products": products}
    for user, products in [("ann", [BALL, COAT]), ("bob", [COAT, BALL, BALL]), ("cy", [BALL])]
]


def parquet(shop, table):
    pq.write_table(table, path := shop.folder / "orders.parquet")
    return path


def rows(shop, *question):
    return json.loads(invoke("query", *question, "--store", shop.store, "--format", "json").stdout)["rows"]


@pytest.fixture(params=["json", "parquet"])
def orders(request, tmp_path):
    shop = Shop(tmp_path, CONFIG)
    if request.param == "json":
        shop.add("".join(json.dumps(order) + "\n" for order in ORDERS))
    else:
        shop.ingest(parquet(shop, pa.Table.from_pylist(ORDERS)))
    return shop


def test_a_product_is_under_its_own_category_alone(orders):
    table = rows(orders, "count(buyers)", "--by", "products.id", "--by", "products.category")
    found = {(row["by"]["products.id"], row["by"]["products.category"]): row["estimate"] for row in table}
    assert found == {("ball", "toys"): 3, ("coat", "clothes"): 2}


def test_a_product_has_its_own_prices_alone(orders):
    table = rows(orders, "quantile(prices, 0.99)", "--by", "products.id")
    assert {row["by"]["products.id"]: row["estimate"] for row in table} == pytest.approx(
        {"ball": 51.96, "coat": 146.22}
    )


def test_a_parquet_list_whose_name_has_a_dot_is_read(tmp_path):
    shop = Shop(tmp_path, CONFIG.replace("products.", "cart.products."))
    shop.ingest(parquet(shop, pa.Table.from_pylist(ORDERS).rename_columns(["time", "user", "cart.products"])))
    assert shop.answer('buyers{cart.products.id="coat"}') == 2
