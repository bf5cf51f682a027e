"""The page's controls and states in Chromium, over small stores whose answers are known."""

import json
import os
import re

import pytest
from playwright.sync_api import expect

from tests.support.pages import HOSTILE, VIEWS, cells, figure, plotted, settled, show
from tests.support.servers import Server
from tests.support.stores import config, fill, instant, latency, users
from tools.processes import free_port

pytestmark = pytest.mark.slow
AWKWARD = 'a "b" \\ {c},\n😀'
ENTRIES = [
    users("2024-03-01T10:00", range(100), "/"),
    users("2024-03-01T11:00", range(60, 130), "/cart"),
    users("2024-03-02T10:00", range(5), AWKWARD, HOSTILE),
    latency("2024-03-01T10:00", [10.0, 20.0, 30.0]),
]


def serve(folder, entries=ENTRIES, text=None, **options):
    store = fill(folder / "shop.db", entries, text, watermark_ms=instant("2024-03-02T10:00"))
    return Server(folder / "log", "serve", "--store", store, **options)


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("shop")) as server:
        yield server.url


def test_an_old_store_opens_on_its_own_data_in_every_view(page, url):
    for view in VIEWS:
        show(page, url, view)
        assert page.locator(".state h2").all_inner_texts() == (["No pipeline runs here"] if view == "health" else [])
    show(page, url, "uniques")
    expect(figure(page, "Whole range")).to_have_text("130")
    assert plotted(page)[0][0] == [100, 70, *[0] * 22, 5]


def test_the_circles_share_the_area_that_the_sets_do(page, url):
    show(page, url, "overlap", expr=['users{page="/"}', 'users{page="/cart"}'])
    assert [row[:2] for row in cells(page.locator(".pair"))] == [["Only A", "60"], ["Only B", "30"], ["A and B", "40"]]
    both, first = page.locator(".venn").evaluate("""(picture) => {
        const [a, b] = picture.querySelectorAll("circle");
        const point = (_, at) => new DOMPoint(4 * (at % 105), 4 * Math.floor(at / 105));
        const points = Array.from({length: 105 * 85}, point);
        const inA = points.filter((point) => a.isPointInFill(point));
        return [inA.filter((point) => b.isPointInFill(point)).length, inA.length];
    }""")
    assert both / first == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    "sets", [["users"] * 3, ["users", "buyers"], ["users", 'users{page="/"}', "buyers"], ["users"]]
)
def test_equal_nested_and_empty_sets_are_drawn(page, url, sets):
    show(page, url, "overlap", expr=sets)
    expect(page.locator(".venn circle")).to_have_count(len(sets))
    assert "NaN" not in page.locator(".venn").inner_html()


def test_an_expression_is_completed_by_keyboard_alone(page, url):
    show(page, url, "query")
    box, options = page.get_by_role("combobox", name="Expression"), page.get_by_role("listbox").locator("code")
    box.fill("")
    for typed, offered in [("us", ["users"]), ("{c", ["country"]), ("", [HOSTILE, "DE"])]:
        box.press_sequentially(typed)
        expect(options).to_have_text(offered)
        box.press("ArrowDown")
        box.press("Enter")
    expect(box).to_have_value(f'users{{country="{HOSTILE}"}}')
    box.press("Enter")
    expect(page.locator(".figure")).to_have_text("5")


def test_a_completed_value_is_quoted_so_that_it_matches(page, url):
    show(page, url, "query")
    page.get_by_role("combobox", name="Expression").fill('users{country!="x", page="a')
    page.get_by_role("listbox").get_by_role("option").click()
    page.keyboard.press("Enter")
    expect(page.locator(".figure")).to_have_text("5")


@pytest.mark.parametrize(
    ("view", "exprs", "box", "marked", "message"),
    [
        ("query", ['users{page="😀"} & ?'], 0, "?", "wants the name of a metric"),
        ("query", [HOSTILE], 0, "<", "wants the name of a metric"),
        ("funnel", ["users", "usres"], 1, "u", "users"),
        ("overlap", ["users", "users", "users{page=/}"], 2, "/", "wants a value in quotes"),
        ("quantiles", ['latency{pge="/"}'], 0, "p", "page"),
    ],
)
def test_an_error_is_shown_under_its_box_at_its_column(page, url, view, exprs, box, marked, message):
    page.may_log = "400 (Bad Request)"
    show(page, url, view, expr=exprs)
    field = page.locator(".expression").nth(box)
    expect(field.locator("mark")).to_have_text(marked)
    expect(field.get_by_role("alert")).to_contain_text(message)
    expect(page.locator("[aria-invalid=true]")).to_have_count(1)
    field.locator("input").fill("latency" if view == "quantiles" else "users")
    field.locator("input").press("Enter")
    expect(page.locator(".figure").first).to_be_visible()
    expect(page.locator("mark")).to_have_count(0)


def test_a_wrong_setting_and_an_empty_range_say_so(page, url):
    page.may_log = "400 (Bad Request)"
    show(page, url, "uniques", range="custom", **{"from": "yesterday-ish"})
    expect(page.locator(".state")).to_contain_text("wants a time such as")
    page.get_by_label("From").fill("2030")
    page.get_by_label("From").press("Enter")
    expect(page.locator(".state")).to_contain_text("Nothing in this range")


def test_the_view_is_in_the_address_and_follows_back_and_reload(page, url):
    show(page, url, "uniques")
    page.get_by_label("Step").select_option("1d")
    expect(page.get_by_role("heading", name="Uniques per day")).to_be_visible()
    page.get_by_label("Range").select_option("24h")
    page.reload()
    expect(page.get_by_label("Step")).to_have_value("1d")
    page.get_by_role("link", name="Top keys").click()
    expect(page.locator("h1")).to_have_text("Top keys")
    expect(page.get_by_label("Range")).to_have_value("24h")
    for _ in range(3):
        page.go_back()
    expect(page.get_by_role("heading", name="Uniques per hour")).to_be_visible()


def test_an_emptied_box_shows_the_default_that_it_fell_back_on(page, url):
    show(page, url, "uniques", expr='users{page="/"}')
    page.get_by_role("combobox", name="Who").fill("")
    page.keyboard.press("Enter")
    expect(figure(page, "Whole range")).to_have_text("130")
    expect(page.get_by_role("combobox", name="Who")).to_have_value("users")


def test_arrow_keys_read_a_chart(page, url):
    show(page, url, "uniques")
    for key, spoken in [("ArrowLeft", "Mar 2, 10:00 (still open): 5 (exact)"), ("Home", "Mar 1, 10:00: 100 (exact)")]:
        page.locator("canvas").press(key)
        expect(page.locator("[aria-live]")).to_have_text(spoken)


def test_the_theme_follows_the_system_until_one_is_chosen(page, url):
    light, dark = "rgb(246, 247, 249)", "rgb(15, 17, 22)"
    page.emulate_media(color_scheme="dark")
    show(page, url, "uniques")
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.get_by_role("button", name="Theme").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)


def test_a_paused_page_asks_nothing(page, url):
    page.clock.install(time=0)
    page.clock.pause_at(3600)
    page.goto(url)
    page.get_by_role("button", name="Live").click()
    page.evaluate("() => { window.asked = 0; window.fetch = () => new Promise(() => window.asked++); }")
    page.clock.run_for(600_000)
    assert page.evaluate("asked") == 0
    page.get_by_role("button", name="Paused").click()
    assert page.evaluate("asked") == 1


def test_the_page_works_under_a_proxys_prefix(page, url):
    def proxy(route):
        path = route.request.url.removeprefix(url)
        route.continue_(url=url + path.removeprefix("/counts")) if path.startswith("/counts/") else route.abort()

    page.route("**", proxy)
    show(page, f"{url}/counts", "uniques")
    expect(figure(page, "Whole range")).to_have_text("130")


def test_the_browser_refuses_to_turn_a_string_into_markup(page, url):
    page.may_log = "TrustedHTML"
    show(page, url, "health")
    script = (
        f"() => {{ try {{ document.body.innerHTML = {json.dumps(HOSTILE)} }} catch (error) {{ return error.name }} }}"
    )
    assert page.evaluate(script) == "TypeError"


@pytest.mark.parametrize("name", ["..%2Fpage.py", "views", "views/..%2F..%2Fpage.py", "nothing.js"])
def test_only_the_pages_own_files_are_served(page, url, name):
    assert page.request.get(f"{url}/static/{name}").status == 404


def test_a_token_is_asked_for_and_kept_for_the_tab(page, tmp_path):
    page.may_log = "401 (Unauthorized)"
    with serve(tmp_path, env=os.environ | {"STREAMSKETCH_TOKEN": "sesame"}) as server:
        page.goto(f"{server.url}/#top")
        for token, outcome in [("wrong", "That token was refused"), ("sesame", "Uniques by page")]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("main")).to_contain_text(outcome)
        page.reload()
        expect(page.locator(".bars li")).to_have_count(3)
        assert "sesame" not in page.url


def test_an_empty_store_fills_in_and_a_lost_server_is_waited_for(page, tmp_path):
    page.may_log = "net::ERR_"
    text, port = config('size = "1h"\ntimezone = "Asia/Kolkata"'), free_port()
    with serve(tmp_path, [], text, port=port) as server:
        show(page, server.url, "uniques")
        expect(page.locator(".state")).to_contain_text("No events yet")
        fill(tmp_path / "shop.db", ENTRIES[:1], text)
        expect(figure(page, "Whole range")).to_have_text("100")
        expect(page.locator(".card-head")).to_contain_text(re.compile(r"15:00\s*–\s*16:00 · Asia/Kolkata"))
    expect(page.locator("#live")).to_have_text("Offline")
    expect(figure(page, "Whole range")).to_have_text("100")
    with serve(tmp_path, ENTRIES[1:2], text, port=port):
        expect(figure(page, "Whole range")).to_have_text("130")
        expect(page.locator("#live")).to_have_text("Live")
        settled(page)


def test_a_view_says_which_metric_it_lacks(page, tmp_path):
    text = 'name = "bare"\n[windows]\nsize = "1d"\n[metrics.buyers]\ntype = "theta"\nfield = "user"'
    with serve(tmp_path, [("buyers", {}, "2024-03-01T10:00", [1, 2])], text) as server:
        for view, said in [("quantiles", 'type = "req"'), ("top", "No key fields"), ("cohorts", "Only one period")]:
            show(page, server.url, view)
            expect(page.locator(".state")).to_contain_text(said)


def test_health_shows_a_workers_problems_while_nothing_can_be_answered(page, url):
    page.may_log = "503 (Service Unavailable)"
    status = {"roles": ["combiner"], "problems": [HOSTILE], "events": 9, "dead_letters": 0, "lag": 1234}
    page.route("**/v1/status*", lambda route: route.fulfill(json=status | {"watermark": None}))
    page.route("**/v1/catalog*", lambda route: route.fulfill(status=503, json={"error": "not ready: restoring"}))
    show(page, url, "uniques")
    expect(page.locator(".state")).to_contain_text("Not ready: restoring")
    show(page, url, "health")
    expect(figure(page, "Lag")).to_have_text("1,234")
    expect(page.locator(".stack .notice")).to_have_text(HOSTILE)


def test_health_takes_no_unknown_total_for_zero_and_shows_stages_and_reasons(page, url):
    status = {"roles": ["combiner"], "problems": [], "stage_lag": dict.fromkeys(["ingest", "window", "store"])}
    status |= dict.fromkeys(["events", "dead_letters", "dead_letter_reasons", "lag", "watermark"])
    page.route("**/v1/status*", lambda route: route.fulfill(json=status))
    show(page, url, "health")
    for title in ("Events a second", "Lag", "Dead letters"):
        expect(figure(page, title)).to_have_text("\N{EN DASH}")

    reason = {"reason": "invalid_time", "count": 2, "topic": "events", "partition": 1, "offset": 7, "detail": HOSTILE}
    status |= {"events": 3_000_000, "dead_letters": 2, "dead_letter_reasons": [reason], "lag": 5}
    status["stage_lag"] = {"ingest": 5, "window": 1200, "store": 0}
    expect(figure(page, "Events a second")).to_have_text("0")
    assert set(plotted(page)[0][0]) <= {None, 0}
    stages, reasons = (cells(page.locator(".card", has_text=title)) for title in ("Stages", "Why events were refused"))
    assert [(row[0], row[-1]) for row in stages] == [("Ingest", "5"), ("Window", "1,200"), ("Store", "0")]
    assert reasons == [["invalid_time", "2", "events[1] offset 7", HOSTILE]]
