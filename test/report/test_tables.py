import csv
import io

from lidartag_ros.report.tables import Table, as_csv, as_html, as_text


def test_a_spreadsheet_runs_nothing_and_keeps_numbers():
    names = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", 'a;=b,"c"\n', "é"]
    _, row = csv.reader(io.StringIO(as_csv(["name"], [[*names, -1.5]]).decode()))
    assert row == [*(f"'{name}" for name in names[:6]), *names[6:], "-1.5"]


def test_a_page_gets_text_and_a_terminal_gets_columns():
    table = Table("<b>", ["a", "n"], [["<i>&", 1], ["x", 100]])
    assert "&lt;b&gt;" in as_html(table)
    assert "<td>&lt;i&gt;&amp;</td><td class=number>1</td>" in as_html(table)
    assert as_text(table).splitlines() == ["<b>", "  a       n", "  <i>&    1", "  x     100"]
