"""Made-up decisions, the command line in this process, and a page's text and charts without a browser."""

import html
import json
import re

from click.testing import CliRunner

from twinstep.cli.main import main

SHOP = """
def cost(x, inputs, rng, *, sign=1.0, fails_above=1e9):
    if x["a"] > fails_above:
        raise ArithmeticError("the shelf broke")
    gaps = {"a": x["a"] - inputs["demand"].sample(4).mean(), "b": x["b"] - 2}
    return sign * sum(gap**2 for gap in gaps.values()), {name: sign * 2 * gap for name, gap in gaps.items()}
"""
CONFIG = """
simulator = "model.py:cost"
[decision]
a = { low = 0, high = 10 }
b = { low = 0, high = 4 }
[inputs.demand]
family = "normal"
[period]
count = 20
[policy]
name = "wasa"
gamma = 0.5
[truth.inputs.demand]
mean = 6
sd = 1
"""


def decision(period=1, **changes):
    record = {
        "format": 1,
        "twin": "default",
        "period": period,
        "time": None,
        "observations": 7 * period,
        "x": {"order": 40.1},
        "theta": {"demand": {"mean": 30.1, "sd": 11.9}},
        "regret": {"estimate": 0.16, "data": 0.14, "search": 0.02},
        "effort": {"steps": 2, "replications": 22, "projections": 0},
        "warnings": [],
    }
    return record | changes


def run(*arguments, sets=(), stdin=None, status=0):
    flags = [part for each in sets for part in ("--set", each)]
    result = CliRunner().invoke(main, [*map(str, arguments), *flags], input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def save(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def report(folder, decisions, *flags, sets=()):
    out = folder / "report.html"
    run("report", save(folder / "decisions.jsonl", decisions), "--out", out, *flags, sets=sets)
    return out


def shop(folder):
    (folder / "model.py").write_text(SHOP)
    (folder / "shop.toml").write_text(CONFIG)
    return folder / "shop.toml"


def _main(path):
    content = path.read_text(encoding="utf-8")
    return content[content.index("<main>") : content.index("</main>")]


def text(path):
    markup = re.sub(r"<script.*?</script>", "", _main(path), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def charts(path):
    found = re.findall(r'<figure.*?<h3>(.*?)</h3>.*?json">(.*?)</script>', _main(path), flags=re.DOTALL)
    return {html.unescape(title): json.loads(figure) for title, figure in found}


def trace(chart, name):
    return next(each for each in chart["data"] if each.get("name") == name)


def last_interval(chart):
    """A band's outline runs out along its lower edge and back along its upper one."""
    outline = next(each for each in chart["data"] if each.get("fill"))["y"]
    return outline[len(outline) // 2 - 1], outline[len(outline) // 2]
