"""Whatever a file holds, a reader returns or raises `InputError`."""

import gzip
import io
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import problem

import bassopt as bo
from bassopt.files.draws import read_draws
from bassopt.files.sales import SalesReader
from bassopt.files.schedules import read_schedule
from bassopt.files.sheets import xlsx_bytes
from bassopt.sweeping.ranges import values_of

STORED = Path(__file__).parent / "stored"
DATED = problem(time_unit="month", start="2027-01-31")
PATH = bo.Graph(STORED / "ties.csv")

pytestmark = pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore:.* was edited")

fuzzed = settings(
    max_examples=50, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

PIECES = [
    *"\n\r\t ,;|\"'#%*[]{}<>=.-0123x\0é²",
    *("", "1e999", "1e-999", "1e308", "nan", "-1", "1,045", "99999999999999999999", "9999-12-31", "0001-01-01", "inf"),
    *("Total", "weight", "source", "sep=", "*Matrix\n", "*Vertices 2\n", "true", "[[", "</node>", "<data/>", "\n\n"),
]
CELLS = ["", "0", "1", "2,5", "-", "t", "month", "p", "p0", "ann", "Total", "from", "to"]
GRAPHS = [
    "# note\nsource,target,weight\na,b,0.5\nb,c,2\nc\n",
    "0 1 {'weight': 2}\n1 2 {}\n",
    "1 Ann Lee\n2 Bob\n3\n#\n1 2 5\n2 3 1\n",
    "% bip unweighted\n1 1 2\n2 1 1\n",
    '*Vertices 2\n*Arcs :1 "a"\n1 2\n*Edges :2\n2 1\n',
    "Source,Target,Type\na,b,Directed\nb,c,Undirected\n",
    "i,j,tie\n1,2,1\n1,3,0\n1,4,0\n2,3,1\n2,4,0\n3,4,1\n",
    "id,friends\n1,2\n2,3\n3,1\n4,1\n\nfrom,to\n",
    "0;a;b\n1;b;c\n2;c;a\n",
    ",a,b,c\na,0,1,0\nb,1,0,2.5\nc,0,2.5,0\n",
    "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
    "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n3 1 2\n",
    "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
    '*Network n\n*Vertices 3 1\n1 "a"\n*Matrix\n1 2\n*Arcs\n1 2 3\n*Edgeslist\n2 3\n'
    "*Partition p\n*Vertices 3\n1\n1\n2\n",
    'graph [ directed 1\nnode [ id 1 label "a" ]\nnode [ id 2 ]\nedge [ source 1 target 2 weight 2 ] ]',
    '<graphml><key id="w" for="edge" attr.name="weight"><default>1</default></key><graph edgedefault="directed">'
    '<node id="a"/><node id="b"></node><edge source="a" target="b"><data key="w">2</data></edge></graph></graphml>',
    '<gexf><graph><attributes class="node"><attribute id="0" title="t"/></attributes><nodes><node id="a"><attvalues>'
    '<attvalue for="0" value="x"/></attvalues></node></nodes>'
    '<edges><edge source="a" target="a"/></edges></graph></gexf>',
]
SCHEDULES = [
    "t,p,q\n0,1,0\n2,3,1\n2,0,0\n5,0,0\n",
    "Plan\nstart;end;p\n0;3;1.200,5\n3;6;-\nTotal;;7\n",
    "start,end,q\n2027-01-31,2027-02-27,5\n28/02/2027,30/03/2027,6\n",
    "month,p\n1,5\n2,6\n3,7\n",
    "period,q\n2027-02,5\n2027-03,6\n",
]
SALES = [
    "Sales, in thousands\nyear;sales;ads\n1961;1,5;0\n1962;3;2\n1963;1.200;\n1964;9;1\nTotal;1213,5;3\n",
    "date,cumulative\n31/01/2020,1\n29/02/2020,4\n31/03/2020,9\n30/04/2020,11\n",
    "Year,Quarter,Units\n2020,Q3,1\n,Q4,4\n2021,Q1,9\n,Q2,2\n",
    "week,1,2,3,4,5\nsales,1,4,9,3,1\n",
    "year,Units,\n,plan,sold\n2001,2,1\n2002,5,4\n2003,9,9\nForecast 2004,3,2\n2005,1,1\n",
    "1\n4\n9\n3\n",
    "date,cumulative\n2010-08,1\n2011-03,4\n2011-07,\n2012-07,11\n2015-01,12\n",
    "year,sales,type\n2018,1,actual\n2020,4,\n2021,9,\nH1 2022,3,\n2023F,2,forecast\n",
    "start,end,sales,ads\n0,1,1,n/a\n1,2.5,4,2\n3,4,9,$ -\n4,9,3,1\n",
    "week ending,share\n2020-01-05,1%\n2020-01-12,4%\n2020-01-19,9%\n2020-01-26,7%\n2020-01-29,3%\n",
]
READERS = {
    "sales": (SALES, SalesReader().read),
    "running total": (SALES, SalesReader(cumulative=True, time_unit="month", launch="2009-12-01").read),
    "plan": ([(STORED / "plan.json").read_text()], bo.load),
    "values to vary": (
        ['1,2.5,inf,10:50:10,-1e3:0:1e2,"a,b",[0, 6]'],
        lambda path: values_of("key", path.read_text(encoding="latin-1")),
    ),
    "graph": (GRAPHS, bo.read_graph),
    "weighted graph": (GRAPHS, lambda path: bo.read_graph(path, weight=True, directed=True).arcs),
    "adjacency list": (["a: b c\nb c\nc\n"], lambda path: bo.read_graph(path, layout="adjacency-list")),
    "labels": (["id,group\nann,x\nbob,x\ncy,y\ndee,y\n"], lambda path: PATH.replace(segments=path)),
    "schedule": (SCHEDULES, lambda path: read_schedule(path, DATED)),
    "draws": (["draw,p0,size\n1,0.01,5\n2,0.02,6\n"], lambda path: DATED.replace(draws=read_draws(path))),
    "scenario": ([(STORED / "scenario.toml").read_text().replace('"ties', f'"{STORED.as_posix()}/ties')], bo.load),
}


@st.composite
def mangled(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = (
            text[:start] + draw(st.sampled_from(PIECES)) + text[start + draw(st.sampled_from([0, 1, 2, 5, 20, 999])) :]
        )
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    for name in ("labels.csv", "past.csv"):
        (folder / name).write_bytes((STORED / name).read_bytes())
    return folder / "input"


def survives(read, file, content):
    file.write_bytes(content)
    with suppress(bo.InputError):
        assert read(file) is not None


@pytest.mark.parametrize("kind", READERS)
@fuzzed
@given(data=st.data())
def test_mangled_text(kind, file, data):
    samples, read = READERS[kind]
    survives(read, file, data.draw(mangled(samples)))


@pytest.mark.parametrize("kind", ["weighted graph", "labels", "schedule", "draws", "sales"])
@fuzzed
@given(
    rows=st.lists(
        st.lists(st.sampled_from(CELLS), max_size=4),
        max_size=6,
    )
)
def test_any_small_table(kind, file, rows):
    survives(READERS[kind][1], file, "\n".join(map(";".join, rows)).encode())


@fuzzed
@given(
    content=st.sampled_from(
        [b"", gzip.compress(GRAPHS[0].encode(), mtime=0), xlsx_bytes({"Ties": (["a", "b"], [[1, 2]])})]
    ),
    place=st.floats(0, 1),
    noise=st.binary(max_size=12),
)
def test_damaged_bytes(file, content, place, noise):
    start = int(place * len(content))
    survives(bo.read_graph, file, content[:start] + noise + content[start + len(noise) :])


@fuzzed
@given(part=st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]), data=st.data())
def test_a_mangled_part_of_a_workbook(file, part, data):
    extra = (
        '<row r="3"><c r="B3"><f>A1</f><v>0</v></c></row></sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells>'
    )
    with (
        zipfile.ZipFile(io.BytesIO(xlsx_bytes({"Ties": (["from", "to"], [[1, 2]])}))) as old,
        zipfile.ZipFile(content := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode().replace("</sheetData>", extra)
            new.writestr(name, data.draw(mangled([text])) if name == part else text)
    survives(bo.read_graph, file, content.getvalue())


VALUES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "inf",
    "true",
    "x",
    "[]",
    "[1]",
    "[[1]]",
    '["a", 1]',
    "{a = 1}",
    "{t = 1}",
    "2027-01-01",
    "12:00:00",
    "",
]
KEYS = [
    *("format", "horizon", "start", "time_unit", "draws", "market.size", "market.adopted", "promotion.periods"),
    *(
        f"network.{key}"
        for key in ("kind", "file", "segments", "adopters", "weight", "columns", "name", "layout", "encoding")
    ),
    *("history.schedule", "history.elapsed", "segment.new.name", "segment.new.share", "spillover.new.old.source"),
    *(f"constraint.pace.{key}" for key in ("name", "on", "during", "channels", "min")),
]


@pytest.mark.parametrize("key", KEYS)
def test_any_type_of_value_under_any_key(key):
    for value in VALUES:
        with suppress(bo.InputError):
            assert isinstance(bo.load(STORED / "scenario.toml", {key: value}), bo.Problem)
