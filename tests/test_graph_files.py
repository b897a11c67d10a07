"""Graphs and label files, as they come from people and from other programs."""

import gzip
import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import problem

import bassopt as bo
from bassopt.files.graphs import census, edges
from bassopt.files.graphs.listing import Request
from bassopt.formulations import problem as tables
from bassopt.formulations.problem.ties import MAX_NODES, MAX_TIES

TRIANGLE = {("a", "b"), ("b", "c"), ("a", "c")}
CYCLE = {("a", "b"), ("b", "c"), ("c", "a")}
PROJECT = """*Network friends.net
*Vertices 3
 1 "a" 0.1 0.2
 2 "b"
 3 "c d"
*Arcs
1 2 2.5
*Edges
2 3
*Network advice.net
*Vertices 3
*Arcslist
1 2 3
*Partition year.clu
*Vertices 3
1
1
2
"""


@pytest.fixture
def save(tmp_path):
    def write(content, name="graph.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def weights(graph):
    ties = graph.ties
    pairs = ((ties.names[a], ties.names[b]) for a, b in zip(ties.source, ties.target, strict=True))
    return dict(zip((pair if ties.directed else tuple(sorted(pair)) for pair in pairs), ties.weight, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "a,b\nb,c\nc,a",
        "\ufeffa, b\r\r\nb, c\r\r\nc, a\r\r\n",
        "a b\rb c\rc\ta",
        "sep=;\na;b\n\nb;c\n;\nc;a".encode("utf-16"),
        gzip.compress(b"a b\nb c\nc a"),
        "Source,Target\na,b\nb,c\nc,a",
        "TARGET,when,SOURCE\nb,2020,a\nc,2021,b\na,2022,c",
        "id_1,id_2\na,b\nb,c\nc,a",
        "note,ID_2,ID_1\nx,b,a\ny,c,b\nz,a,c",
        "from;to\na;b\nb;c\nc;a",
        "follower,followee\nb,a\nc,b\na,c",
        "person,friend\na,b\nb,c\nc,a",
        "wer,wen,weight\na,b,1\nb,c,2\nc,a,3",
        "# FromNodeId\tToNodeId\na\tb\nb\tc\nc\ta",
        ",source,target\n0,a,b\n1,b,c\n2,c,a",
        ",0,1\n0,a,b\n1,b,c\n2,c,a",
        '"V1" "V2"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "a"',
        "0,a,b\n1,b,c\n2,c,a",
        "Who knows whom\na,b\nb,c\nc,a",
        "Who knows whom here\n\na b\nb c\nc a",
        "Who knows whom, 2024\n\na,b\nb,c\nc,a",
        "a -> b\nb -> c\nc -> a",
        "Our network\nfrom to\na b\nb c\nc a",
        "a b # best friends\nb c\nc a",
        "a b {}\nb c {'weight': 2, 'kind': 'work'}\nc a {}",
        "from,to,n\na,b,1\nb,c,1\nc,a,1\nTotal,,3",
        ",a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0",
        "Friends\nname,c,b,a,Total\na,,x,,1\nb,x,,,1\nc,,,x,1\nTotal,1,1,1,3",
        "a,b,c\n0,1,0\n0,0,1\n1,0,0",
        '"a" "b" "c"\n"a" NA 1 0\n"b" 0 NA 1\n"c" 1 0 NA',
    ],
)
def test_a_triangle_however_it_is_written(content, save):
    graph = bo.read_graph(save(content), directed=True)
    assert (sorted(graph.names), set(weights(graph))) == (["a", "b", "c"], CYCLE)
    assert set(weights(bo.read_graph(graph.file, directed=False))) == TRIANGLE


@pytest.mark.parametrize(
    ("content", "names", "ties"),
    [
        ("# who knows whom\nann#1,bob#2\nbob#2,cy#3", ["ann#1", "bob#2", "cy#3"], 2),
        ("# who knows whom\nann#1 bob#2\nbob#2 cy#3", ["ann#1", "bob#2", "cy#3"], 2),
        ("# tags\n#go,#c\n#c,rust", ["#go", "#c", "rust"], 2),
        ("1 2\n#2 3\n2 900", ["1", "2", "900"], 2),
        ("007,7\nNA,null\n7,NA", ["007", "7", "NA", "null"], 3),
        ("NA,null\n007,7", ["NA", "null", "007", "7"], 2),
        ("ann,bob\n1,2\n2,3\n3,ann", ["ann", "bob", "1", "2", "3"], 4),
        ("Kunde,Werber\n1,2\n2,3", ["1", "2", "3"], 2),
        ("user1,user2\nuser3,user4", ["user1", "user2", "user3", "user4"], 2),
        ("u,v\nv,w", ["u", "v", "w"], 2),
        ("a,b\nc\nd,d\nb,a", ["a", "b", "c", "d"], 1),
        ("0 1\n1 2", ["0", "1", "2"], 2),
        ("0 1 1\n1 2 1\n2 0 1", ["0", "1", "2"], 3),
        ("1 2 0,5\n2 3 1,5", ["1", "2", "3"], 2),
        ("Lee, Ann;Ray, Bob\nRay, Bob;Cy", ["Lee, Ann", "Ray, Bob", "Cy"], 2),
        ("0,1,0\n1,0,0\n0,0,0", ["0", "1", "2"], 1),
        (",5,6,7\n5,0,1,0\n6,1,0,0\n7,0,0,0", ["5", "6", "7"], 1),
        ("%MatrixMarket matrix coordinate pattern symmetric\n% note\n4 4 2\n2 1\n3 2", ["1", "2", "3", "4"], 2),
        ("graph [ node [ id 5 ] node [ id 9 ] edge [ source 5 target 9 ] edge [ source 9 target 5 ] ]", ["5", "9"], 1),
        ('Creator "me"\ngraph\n[\nnode [ id 1 label "Zoë [x] &amp; co" graphics [ x 1 ] ] ]', ["Zoë [x] & co"], 0),
    ],
)
def test_nodes_are_the_names_in_the_file(content, names, ties, save):
    graph = bo.read_graph(save(content))
    assert (list(graph.names), graph.edges) == (names, ties)


WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "net": nx.write_pajek,
    "edgelist": nx.write_edgelist,
    "txt.gz": nx.write_weighted_edgelist,
    "csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, sep=";", decimal=","),
    "matrix.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
    "mtx": lambda graph, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph)),
    "dense.mtx": lambda graph, path: scipy.io.mmwrite(path, nx.to_numpy_array(graph)),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("form", WRITERS)
def test_what_other_libraries_write_is_read_back(form, directed, tmp_path):
    made = nx.relabel_nodes(nx.gnm_random_graph(9, 20, seed=1, directed=directed), lambda node: str(node + 1))
    nx.set_edge_attributes(made, {edge: (i + 1) / 8 for i, edge in enumerate(made.edges)}, "weight")
    WRITERS[form](made, tmp_path / f"graph.{form}")
    declares = form not in ("edgelist", "txt.gz", "csv")
    graph = bo.read_graph(tmp_path / f"graph.{form}", weight=True, directed=None if declares else directed)
    assert graph.ties.directed == directed
    assert weights(graph) == weights(bo.Graph(made, weight=True))
    assert set(weights(graph.replace(weight=None)).values()) == {1.0}


@pytest.mark.parametrize("form", ["gml", "graphml", "gexf"])
def test_segments_from_a_node_attribute(form, tmp_path):
    WRITERS[form](nx.karate_club_graph(), tmp_path / "karate")
    graph = bo.read_graph(tmp_path / "karate", segments="club")
    assert graph == bo.Graph(nx.karate_club_graph(), segments="club")


def test_ties_of_mixed_direction_and_defaults(save):
    content = """<?xml version="1.0" encoding="ISO-8859-1"?><graphml>
        <key id="w" for="edge" attr.name="calls"><default>2</default></key>
        <graph edgedefault="directed"><node id="é"/><node id="b"/><node id="c"/>
        <edge source="é" target="b"><data key="w">5</data></edge><edge source="b" target="c" directed="false"/>
        </graph></graphml>"""
    graph = bo.read_graph(save(content.encode("latin-1")), weight="calls")
    assert weights(graph) == {("é", "b"): 5, ("b", "c"): 2, ("c", "b"): 2}
    gephi = bo.read_graph(save("Source,Target,Type\na,b,Directed\nb,c,Undirected"))
    assert set(weights(gephi)) == {("a", "b"), ("b", "c"), ("c", "b")}


def test_a_pajek_project(save):
    with pytest.raises(bo.InputError, match=r'2 networks: "friends.net", "advice.net".*network.name'):
        bo.read_graph(save(PROJECT))
    friends = bo.read_graph(save(PROJECT), name="Friends", weight=True, segments="year")
    assert weights(friends) == {("a", "b"): 2.5, ("b", "c d"): 1, ("c d", "b"): 1}
    assert friends.labels == ("1", "1", "2")
    assert set(weights(friends.replace(name="advice.net"))) == {("1", "2"), ("1", "3")}


def test_the_sheet_with_the_ties_is_found(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"Id": [1, 2, 3], "group": ["x", "x", "y"]}).to_excel(writer, sheet_name="nodes", index=False)
        pd.DataFrame({"Source": [1, 2], "Target": [2, 3]}).to_excel(writer, sheet_name="edges", index=False)
    graph = bo.read_graph(tmp_path / "book.xlsx", segments=tmp_path / "book.xlsx")
    assert (graph.names, graph.edges, graph.labels) == (("1", "2", "3"), 2, ("x", "x", "y"))


def test_keys_settle_what_a_file_leaves_open(save):
    assert bo.read_graph(save("0,1,2\n1,2,3\n2,3,1"), columns=(2, 3)).names == ("1", "2", "3")
    assert set(weights(bo.read_graph(save("Kunde,Werber\nb,a"), columns=("werber", "Kunde"), directed=True))) == {
        ("a", "b")
    }
    assert bo.read_graph(save("0 1 5\n2 0 3\n1 2 0"), layout="edges", weight=True).edges == 2
    assert weights(bo.read_graph(save("0 2\n3 0"), layout="matrix", weight=True)) == {("0", "1"): 2, ("1", "0"): 3}


def test_the_reading_says_what_was_done(save):
    assert bo.read_graph(save("# note\nfrom;to;weight\na;b;1\nb;a;1\nc;c;1\nB;c;1")).reading == (
        "4 nodes, 2 undirected ties; edge list; semicolon-separated; skipped 1 comment line; "
        'ties from column "from" to column "to"; "b" and "B" are two nodes; column "weight" not used; '
        "dropped 1 self loop; merged 1 repeated tie"
    )


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml><graph><node id="&b;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("a,b,0.5\nb,a,0.3", {"weight": True}, r"line 1.*0.5.*line 2.*0.3. Is it directed\?"),
        ("a,b,1\n\nb,c,-2", {"weight": True}, r"\(line 3\) has weight -2"),
        ("from,to,w\na,b,1\nb,c,", {"weight": "w"}, "is empty on line 3"),
        ("from,to,calls\na,b,1", {"weight": "cals"}, 'Did you mean "calls"'),
        ("a,b", {"weight": True}, "no column of weights"),
        ("a,b", {"name": "x"}, "network.name has no meaning"),
        ("source,target\n", {}, "no nodes"),
        ("a\nb\n", {}, "one column"),
        ("a,b\nb;c\nc,a", {}, 'line 2 holds "b;c" alone'),
        ("1,2\n2,3\nend", {}, 'line 3 holds "end" alone'),
        ("1,2.0\n2,3.0\n4,", {}, 'both "2" and "2.0"'),
        ("1,2\n#REF!,3", {}, "line 2 holds a spreadsheet's error"),
        ("1 2 3 4\n2 3\n3 4 1\n4 2\n2 1", {}, "line 1 has more than two names"),
        ("Ann Lee Bob\nBob Cy\nCy Dee\nDee Bob", {}, "more than two names"),
        ("0,1,2\n1,2,3\n2,3,1", {}, r"may be an index or hold nodes.*\[2, 3\]"),
        ("(1, 2)\n(2, 3)", {}, "punctuation"),
        ("3 3\n0 1\n1 2\n2 0", {}, "line 1 seems to count"),
        ("day,who,whom,n\nMon,a,b,1\nTue,b,c,2", {}, "which of its columns"),
        ("0,1,1,0\n1,0,oops,0\n1,1,0,1\n0,0,1,0", {}, 'holds "oops" on line 2'),
        ("0,1,1,0\n1,0,1,0\n1,1,0,1", {}, "3 rows and 4 columns"),
        (",a,b,c\na,0,1,0\nb,1,0,0\nd,0,0,0", {}, 'the row "d" has no column'),
        (",a,b\na,0,-1\nb,-1,0", {}, "has weight -1"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2", {}, "cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 4", {}, "line 3 names node 4"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", {}, 'line 3 names the node "2"'),
        ("graph [\nnode [ id 1 ", {}, "line 2 is never closed"),
        ("<graphml><graph><node id='a'></graph>", {}, "well-formed"),
        ("<html><body>Not found</body></html>", {}, "<html>"),
        ('{"nodes": [], "links": []}', {}, "isn't one that bassopt reads"),
        (ENTITIES, {}, "XML entities"),
        (f"*Vertices {MAX_NODES + 1}", {}, "past the limit"),
        (f"%%MatrixMarket matrix coordinate pattern general\n9 9 {MAX_TIES + 1}", {}, "past the limit"),
    ],
)
def test_a_flawed_graph_is_refused_by_name_or_line(content, keys, message, save):
    with pytest.raises(bo.InputError, match=f"^graph.txt: .*{message}"):
        bo.read_graph(save(content), **keys)


@pytest.mark.parametrize(
    "content",
    [
        "1 x\n2 x\n3 y",
        "node;Segment\r\n3;y\r\n1;x\r\n2;x",
        "group,id\nx,1\nx,2\ny,3",
        "Wer,Was\n1.0,x\n2.0,x\n3.0,y",
        "001,x\n002,x\n003,y\n004,z",
        ",id,name,segment\n1,3,Cy,y\n2,1,Ann,x\n3,2,Bob,x",
        ",0\n1,x\n2,x\n3,y",
    ],
)
def test_label_files(content, save):
    assert bo.read_graph(save("1 2\n2 3"), segments=str(save(content, "labels.csv"))).labels == ("x", "x", "y")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,x\n1,x\n2,y", r'no label for 3 of .* such as "007". It labels "0", which the graph lacks'),
        ("7,x\n07,x\nb,y", 'no label for 1 of .* such as "007"'),
        ("007,x\n7,x\nb,y\n7,y", '"7" is in "x" on line 2, but in "y" on line 4'),
        ("id,age,town\n007,1,x\n7,1,x\nb,2,y", 'any of: column "age", column "town"'),
        ("007,young\n7,Young\nb,old", 'both "young" and "Young"'),
    ],
)
def test_a_mismatch_of_labels_is_named(content, message, save):
    with pytest.raises(bo.InputError, match=f"^labels.csv: .*{message}"):
        bo.read_graph(save("007 7\n7 b"), segments=save(content, "labels.csv"))


def test_too_many_nodes_are_refused_before_the_rows_are_split(save, monkeypatch):
    monkeypatch.setattr(edges, "read", None)
    monkeypatch.setattr(census, "MAX_NODES", 20_000)
    monkeypatch.setattr("bassopt.formulations.problem.ties.MAX_NODES", 20_000)
    letters = str.maketrans("0123456789", "abcdefghij")
    content = "from,to\n" + "".join(f'n{i}, "n{i + 1}"\nn{i + 1},n{i}\n' for i in range(0, 20_000, 2))
    census.check_nodes(content.translate(letters), Request(None))
    with pytest.raises(bo.InputError, match="past the limit"):
        bo.read_graph(save(content.translate(letters) + "one,na"))


@pytest.mark.parametrize("weight", [False, True])
@pytest.mark.parametrize("names", ["none", "in order", "shuffled"])
@pytest.mark.parametrize("is_symmetric", [False, True])
def test_a_matrix_is_counted_before_it_is_split_and_never_overcounted(is_symmetric, names, weight, save, monkeypatch):
    rng = np.random.default_rng(0)
    matrix = rng.integers(0, 4, (40, 40)) / 2
    matrix = matrix + matrix.T if is_symmetric else matrix
    order = rng.permutation(40) if names == "shuffled" else np.arange(40)
    rows = matrix[:, order].tolist()
    if names != "none":
        rows = [["", *(f"n{j}" for j in order)], *([f"n{i}", *row] for i, row in enumerate(rows))]
    file = save("".join(",".join(map(str, row)) + "\n" for row in rows))
    ties = bo.read_graph(file, weight=weight).edges

    def read_under(limit):
        monkeypatch.setattr(census, "MAX_TIES", limit)
        monkeypatch.setattr("bassopt.formulations.problem.ties.MAX_TIES", limit)
        return bo.read_graph(file, weight=weight)

    assert read_under(ties).edges == ties
    monkeypatch.setattr("bassopt.files.graphs.tables_in", None)
    with pytest.raises(bo.InputError, match="past the limit"):
        read_under(int(ties * (0.4 if names == "shuffled" else 0.8)))


@pytest.mark.parametrize("slip", ["OLD", "old.", "ｏｌｄ"])
def test_names_that_look_alike_are_pointed_out(slip, save):
    assert f'"old" and "{slip}" are two nodes' in bo.read_graph(save(f"from,to\nold,a\n{slip},a")).reading
    ties, labels = save("a,b\nb,c"), save(f"a,old\nb,old\nc,{slip}", "labels.csv")
    if slip == "OLD":
        with pytest.raises(bo.InputError, match='both "old" and "OLD" as segments'):
            bo.Graph(ties, segments=labels)
    else:
        assert f'"old" and "{slip}" are two' in bo.Graph(ties, segments=labels).reading


def test_a_graph_outlives_its_files(save):
    ties, labels = save("a,b\nb,c"), save("a,x\nb,x\nc,y", "labels.csv")
    graph = bo.Graph(ties, segments=labels)
    assert graph == bo.Graph(file=str(ties), segments=str(labels))
    assert graph.replace(directed=True).ties.directed
    ties.unlink(), labels.unlink()

    described = tables.Graph(nx.path_graph("abc"), segments={"a": "x", "b": "x", "c": "y"})
    copy = pickle.loads(pickle.dumps(graph))
    assert copy == described and described == copy and hash(copy) == hash(described)
    assert copy.replace(adopters=["a"], normalize="none") == described.replace(adopters=["a"], normalize="none")
    assert bo.Graph(copy, normalize="none").file == graph.file
    with pytest.raises(bo.InputError, match="no such file"):
        copy.replace(directed=True)


@pytest.mark.parametrize(
    ("rows", "arcs"),
    [
        ("a -> b\nb --> c\n", ["ab", "bc"]),
        ("a <- b\nb ← c\n", ["ba", "cb"]),
        ("a => b\nb <-> c\n", ["ab", "bc", "cb"]),
        ("a -- b\nb ↔ c\n", ["ab", "ba", "bc", "cb"]),
    ],
)
def test_an_arrow_is_a_direction_and_never_a_node(rows, arcs, save):
    graph = bo.read_graph(save(rows))
    found = zip(graph.arcs.source, graph.arcs.target, strict=True)
    assert sorted(graph.names[source] + graph.names[target] for source, target in found) == arcs


def test_a_word_between_the_ends_is_never_taken_for_a_node(save):
    with pytest.raises(bo.InputError, match="both left and right"):
        bo.read_graph(save("a -> b\nc <- b\n"))
    triples = save("ann knows bob\nbob knows cy\ncy knows ann\n")
    with pytest.raises(bo.InputError, match=r"columns = \[1, 3\]"):
        bo.read_graph(triples)
    assert bo.read_graph(triples, columns=[1, 3]).names == ("ann", "bob", "cy")
    assert bo.read_graph(save("ann hub 2\nbob hub 3\n")).names == ("ann", "hub", "bob")


def test_a_first_tie_that_looks_like_units_is_kept(save):
    assert bo.read_graph(save("source,target\nUSD,EUR\nEUR,JPY\nJPY,USD\n")).edges == 3


def test_gml_may_deny_direction_in_a_word(save):
    graph = bo.read_graph(save("graph [ directed false node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]"))
    assert not graph.ties.directed


def test_a_matrix_with_a_column_twice_is_refused(save):
    with pytest.raises(bo.InputError, match='two columns are named "b"'):
        bo.read_graph(save(",a,b,c,b\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,0\n"))


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("S.No,employee,segment\n1,3,y\n2,1,x\n3,2,x", "employee"),
        ("Nr,Kunde,segment\n1,3.0,y\n2,1.0,x\n3,2.0,x", "Kunde"),
        ("#,employee,segment\n1,3,y\n2,1,x\n3,2,x", "employee"),
        ("rank,account,segment\n2,1,x\n1,3,y\n3,2,x", "account"),
        (",employee,segment\n1,3,y\n2,1,x\n3,2,x", "employee"),
        ("id,customer,segment\n1,3,y\n2,1,x\n3,2,x", "customer"),
        ("employee,rank,segment\n1,3,x\n2,1,x\n3,2,y", "employee"),
        ("node,mentor,segment\n1,3,x\n2,1,x\n3,2,y", "node"),
        ("Nr,Kunde,segment\n1,Ann,x\n2,Bob,x\n3,Cy,y", "Nr"),
    ],
)
def test_a_row_counter_is_not_the_node(content, column, save):
    graph = bo.read_graph(save("1 2\n2 3"), segments=save(content, "labels.csv"))
    assert graph.labels == ("x", "x", "y")
    assert graph.reading.endswith(f'labels.csv (nodes in column "{column}", segments in column "segment")')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,3,y\n2,1,x\n3,2,x", 'column 1 may only count the rows. Head the right one "node"'),
        ("id,employee,segment\n1,3,y\n2,1,x\n3,2,x", 'any of: column "id", column "employee"'),
        ("S.No,employee,segment\n1,3,y\n2,1,x\n3,9,x", 'no label for 1 .* such as "2"'),
        ("id,segment\n1,1\n2,1.0\n3,2", 'both "1" and "1.0" as segments'),
    ],
)
def test_numbers_that_leave_labels_in_doubt_are_refused(content, message, save):
    with pytest.raises(bo.InputError, match=message):
        bo.read_graph(save("1 2\n2 3"), segments=save(content, "labels.csv"))


@pytest.mark.parametrize(
    "content",
    [
        "name,friend1,friend2,friend3\nann,bob,cy,dan\nbob,ann,cy,\ncy,eve,,",
        "id,friend1,friend2\n1,2,3\n2,1,3\n3,1,",
        "id,friend1,friend2\nann,bob,cy\nbob,ann,cy",
        "ego,alter1,alter2,alter3\nann,bob,cy,dan\nbob,ann,cy,dan",
        "ego,alter1,alter2\nann,bob,cy\ndan,eve,fay",
        "id,age,Friend 1,Friend 2\n1,30,2,3\n2,40,1,3\n3,50,1,2",
        "who,person_1,person_2\nann,bob,cy\nbob,ann,cy",
        "Nr,Wahl1,Wahl2,Wahl3\n1,2,3,4\n2,1,3,4\n3,1,2,4\n4,1,2,3",
        "ann,bob,cy\nbob,cy,ann\ncy,ann,bob",
    ],
)
def test_a_table_of_nominations_is_refused(content, save):
    with pytest.raises(bo.InputError, match=r"one tie on each line.*network\.columns"):
        bo.read_graph(save(content))
    assert bo.read_graph(save(content), columns=(1, 3)).edges


@pytest.mark.parametrize(
    "content",
    [
        "friend1,friend2\n1,2\n2,3\n3,1",
        ",friend1,friend2\n0,1,2\n1,2,3\n2,3,1",
        "id,node1,node2\n1,1,2\n2,2,3\n3,3,1",
        "year,friend1,friend2\n2020,1,2\n2021,2,3\n2022,3,1",
        "wer,wen,t1,t2,t3\n1,2,1,2,3\n2,3,2,2,2\n3,1,3,3,1",
    ],
)
def test_numbered_columns_need_not_be_nominations(content, save):
    assert set(weights(bo.read_graph(save(content), directed=True))) == {("1", "2"), ("2", "3"), ("3", "1")}


@pytest.mark.parametrize("nodes", ["123", "abc"])
@pytest.mark.parametrize(
    ("influencer", "influenced"),
    [
        ("user_id", "follower_id"),
        ("referrer_id", "user_id"),
        ("referred_by", "customer_id"),
        ("follows", "user"),
        ("user", "followed_by"),
        ("Invited By", "employee"),
        ("following_id", "follower_id"),
    ],
)
def test_one_name_settles_the_direction(influencer, influenced, nodes, save):
    a, b, c = nodes
    for content in (f"{influencer},{influenced}\n{a},{b}\n{a},{c}", f"{influenced},{influencer}\n{b},{a}\n{c},{a}"):
        graph = bo.read_graph(save(content), directed=True)
        assert set(weights(graph)) == {(a, b), (a, c)}
        assert f'from column "{influencer}" to column "{influenced}", as "' in graph.reading
    assert set(weights(graph.replace(columns=(1, 2)))) == {(b, a), (c, a)}
    assert graph.replace(directed=False).names == (b, a, c)


def test_a_role_is_not_always_an_end(save):
    for title in ("Who follows whom\n\n", "Twitter followers\nfrom to\n", "# who follows whom\n"):
        assert bo.read_graph(save(f"{title}a b\nb c\nc a"), directed=True).names == ("a", "b", "c")
    with pytest.raises(bo.InputError, match="which of its columns"):
        bo.read_graph(save("id,name,referred_by\n1,Ann,\n2,Bob,1\n3,Cy,1"), directed=True)


def test_a_two_mode_table_is_never_a_matrix_in_silence(save):
    file = save(",e1,e2,e3\nann,1,0,1\nbob,0,1,1\ncy,1,1,0")
    with pytest.raises(bo.InputError, match=r'two-mode.*network.layout = "matrix"'):
        bo.read_graph(file)
    assert '"e1" for "ann"' in bo.read_graph(file, layout="matrix").reading
    assert '"e1" for "1"' in bo.read_graph(save(",e1,e2,e3\n1,1,0,1\n2,0,1,1\n3,1,1,0")).reading
    assert '"p" for "ann"' in bo.read_graph(save(",p,q,r\nann,0,1,1\nbob,1,0,0\ncy,1,0,0")).reading


@pytest.mark.parametrize("top", [",V1,V2,V3", "V1,V2,V3", "id,X1,X2,X3", ",0,1,2", ",Ann.Lee,X7,Bo.Ray", ",Ann,7,Bo"])
def test_a_matrix_with_default_or_mangled_column_names(top, save):
    graph = bo.read_graph(save(f"{top}\nAnn Lee,0,1,0\n7,0,0,1\nBo-Ray,1,0,0"))
    assert set(weights(graph)) == {("Ann Lee", "7"), ("7", "Bo-Ray"), ("Bo-Ray", "Ann Lee")}
    assert "named otherwise" not in graph.reading


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_segments_from_a_series(dtype):
    path, series = nx.path_graph(3), pd.Series(["y", "x", "x"], index=[2, 0, 1], dtype=dtype)
    assert bo.Graph(path, segments=series).labels == ("x", "x", "y")
    assert bo.Graph(path).replace(segments=series) == bo.Graph(path, segments=series.to_dict())
    for flawed, message in [
        (pd.Series(["x", None, "y"], dtype=dtype), 'no label for 1 of 3 nodes, such as "1"'),
        (series.set_axis([0, 0, 1]), 'puts "0" in "y" and "x"'),
        (series.to_frame(), "DataFrame.*set_index"),
        ({0: 1, 1: 1.0, 2: 2}, "both 1 and 1.0"),
    ]:
        with pytest.raises(bo.InputError, match=message):
            bo.Graph(path, segments=flawed)


def arcs(graph):
    return sorted(graph.names[a] + graph.names[b] for a, b in zip(graph.arcs.source, graph.arcs.target, strict=True))


NESTED = """<graphml><graph edgedefault="undirected"><node id="c"/><node id="box"><graph edgedefault="directed">
    <node id="a"/><node id="b"/><edge source="a" target="b"/></graph></node><edge source="b" target="c"/>
    </graph></graphml>"""
GML_NODES = 'node [ id 1 label "a" ] node [ id 2 label "b" ] node [ id 3 label "c" ] node [ id 4 isGroup 1 ]'


@pytest.mark.parametrize(
    "content",
    [
        "Source;Target;Type\na;b;Gerichtet\nb;c;Ungerichtet",
        "Source,Target,Type\na,b,Orienté\nb,c,Non orienté",
        "Source,Target,Type\na,b,Dirigida\nb,c,No dirigida",
        "Source,Target,Type\na,b,\nb,c,Undirected",
        "from,to,directed\na,b,TRUE\nb,c,FALSE",
        "% asym positive\n% 3 3 3\na b 1 1000\nb c 2 1001\nc b 1 1002",
        f"graph [ directed 1 {GML_NODES} edge [ source 1 target 2 ] edge [ source 2 target 3 directed 0 ] ]",
        f"graph [ {GML_NODES} edge [ source 1 target 2 directed 1 ] edge [ source 2 target 3 ] ]",
        NESTED,
    ],
)
def test_a_declared_direction_holds_and_a_group_is_no_node(content, save):
    graph = bo.read_graph(save(content))
    assert (sorted(graph.names), arcs(graph)) == (["a", "b", "c"], ["ab", "bc", "cb"])


def test_the_two_modes_of_a_konect_file_are_numbered_apart(save):
    assert set(weights(bo.read_graph(save("% bip unweighted\n1 1\n1 2")))) == {("L1", "R1"), ("L1", "R2")}


@pytest.mark.parametrize(("declared", "saved"), [("windows-1251",) * 2, ("UTF-16", "utf-8"), ("KOI8-R", "utf-8")])
def test_xml_declares_its_encoding_unless_it_was_saved_again_as_unicode(declared, saved, save):
    content = f'<?xml version="1.0" encoding="{declared}"?><gexf><graph><node id="Ольга"/></graph></gexf>'
    assert bo.read_graph(save(content.encode(saved))).names == ("Ольга",)


def test_a_weight_that_changes_over_time_is_said(save):
    values = '<attvalue for="weight" value="2" start="1"/><attvalue for="weight" value="5" start="2"/>'
    edge = f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>'
    graph = bo.read_graph(save(f'<gexf><graph><node id="a"/><node id="b"/>{edge}</graph></gexf>'), weight=True)
    assert weights(graph) == {("a", "b"): 5} and '"weight" changes over time' in graph.reading


@pytest.mark.parametrize(
    "content",
    [
        "%%MatrixMarket matrix coordinate real general\n% by hand\n% 5 5 3\n2 2 2\n1 2 1\n2 3 1",
        "%%MatrixMarket matrix coordinate unsigned-integer general\n% 5 5 2\n5 5 2\n1 2 1\n2 3 1",
        "1\n2 2\n3 3\n4 4\n5 5\n#\n1 2 knows well\n2 3\n",
    ],
)
def test_a_list_of_nodes_or_their_count_is_no_tie(content, save):
    graph = bo.read_graph(save(content), directed=True)
    assert (graph.nodes, arcs(graph)) == (5, ["12", "23"])


def test_tgf_has_labels_and_an_empty_comment_makes_none(save):
    assert bo.read_graph(save("1 Ann Lee\n2 Bob\n#\n1 2\n")).names == ("Ann Lee", "Bob")
    assert bo.read_graph(save("1 2\n2 3\n3 4\n#\n1 3\n")).edges == 4


def test_one_relation_of_a_pajek_network_is_chosen(save):
    file = save('*Vertices 3\n*Arcs :1 "helps"\n1 2\n*Arcs :2 "avoids"\n3 1\n*Edges :1\n2 3\n')
    with pytest.raises(bo.InputError, match=r'"helps", "avoids", "all".*network\.name'):
        bo.read_graph(file)
    assert arcs(bo.read_graph(file, name="helps")) == ["12", "23", "32"]
    assert arcs(bo.read_graph(file, name="all")) == ["12", "23", "31", "32"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("both_ways", [False, True])
def test_an_adjacency_list_is_read_only_when_it_is_named(both_ways, seed, save):
    made = nx.relabel_nodes(nx.random_regular_graph(3, 12, seed), str)
    file = save("\n".join(nx.generate_adjlist(made.to_directed() if both_ways else made)))
    with pytest.raises(bo.InputError, match='layout = "adjacency-list"'):
        bo.read_graph(file)
    assert weights(bo.read_graph(file, layout="adjacency-list")) == weights(bo.Graph(made))


@pytest.mark.parametrize("header", ["", "when,who,whom\n"])
@pytest.mark.parametrize("first", [1, 140, 1_600_000_000])
def test_the_times_of_a_contact_log_are_no_nodes(first, header, save):
    contacts = list(nx.gnm_random_graph(20, 90, seed=1, directed=True).edges)
    order = np.random.default_rng(0).permutation(contacts)
    file = save(header + "".join(f"{first + i // 3},{a},{b}\n" for i, (a, b) in enumerate(order)))
    with pytest.raises(bo.InputError, match=r"network\.columns"):
        bo.read_graph(file)
    assert bo.read_graph(file, columns=(2, 3), directed=True).edges == 90


@pytest.mark.parametrize("seed", range(5))
def test_whole_weights_and_times_after_the_ends_are_no_rivals(seed, save):
    rng, made = np.random.default_rng(seed), nx.gnm_random_graph(12, 25, seed=seed)
    content = "".join(f"{a} {b} {rng.integers(1, 9)} {rng.integers(1, 9)}\n" for a, b in made.edges)
    assert bo.read_graph(save(content)).edges == 25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Id,Label,age\n1,Ann,30\n2,Bob,41\n3,Cy,25", "node attributes"),
        ("name,group\nAnn,red\nBob,red\nCy,blue", "node attributes"),
        ("source,target\nann,bob\n,cy\nbob,cy", '"source" is empty on line 3'),
        ("source,target,weight\nann,,1\nbob,,2", "no ties"),
        ("(0, 1) (1, 1)\n(0, 1) (0, 2)", "bracket"),
        ("from,to\n('a', 1),('b', 2)\n('b', 2),('c', 1)", "bracket"),
        ("Ann Lee Bob Ray\nCy Young Ann Lee\nBob Ray Di Moss", "spaces in quotes"),
        ("Ann Lee Bob Ray\nCy Young Di Moss", "spaces or commas in quotes"),
        ("Ann Lee Bob Ray 2\nAnn Ray Ann Lee 1.5\nBob Ray Ann Ray 1", "with spaces.* in quotes"),
        ("from,to\nLee, Ann,Ray, Bob\nLee, Cy,Lee, Ann\nRay, Bob,Lee, Cy", "spaces or commas in quotes"),
        ("Site 1 Site 2\nSite 1 Site 3\nSite 2 Site 3\nSite 3 Site 1", r"columns = \[2, 4\]"),
        ("7 1 2\n7 2 3\n7 3 1\n7 1 3", r"columns = \[2, 3\]"),
        ('user,friends\n1,"[2, 3]"\n2,[3]\n3,[]', "line 2 lists several nodes"),
        ("user,friends\nann,bob cy di\nbob,cy\ncy,di\ndi,ann", "line 2 lists several nodes"),
        ("\n".join(nx.generate_multiline_adjlist(nx.cycle_graph(5))), "several nodes or values"),
        ("id,target\n" + "".join(f"{node},{node % 3}\n" for node in range(12)), "node attributes"),
        ("customer,income\n1,900\n2,750\n3,900\n4,1200", "node attributes"),
        ("Source,Target\n1,2\n2,3\n\nId,Label\n1,Ann\n2,Bob", "line 5 seems to begin another table"),
        ("from,to,,from,to\na,b,,c,d\nb,c,,d,a", 'second column "from"'),
        ("*Node data\nID age\n1 30\n2 41\n*Tie data\nfrom to\n1 2", "format isn't one"),
        ("2020-01-01 08:00 a b\n2020-01-02 09:00 b c\n2020-01-03 09:30 c a", r"columns = \[3, 4\]"),
        ("Source,Target,Type\na,b,Directed\nb,c,Mixed", 'holds "Mixed"'),
        ("id,age,gender\n19,20,f\n20,31,m\n21,19,f", "node attributes"),
        ("Id,Label\n1,Ann\n2,Bob\n\nSource,Target\n1,2", "node attributes"),
        ("source,target\nann,bob\nLee, J,ann\nbob,cy", "line 3 has more cells than the header"),
        ('source,target\nann,"bob, cy"\nbob,cy\ncy,ann', "line 2 lists several nodes"),
        ("3\n0 1\n1 2\n2 0", 'line 1 holds "3" alone'),
    ],
)
def test_what_is_no_plain_list_of_ties_is_refused(content, message, save):
    with pytest.raises(bo.InputError, match=message):
        bo.read_graph(save(content))


def test_a_remark_or_weights_without_a_heading_leave_the_ties_clear(save):
    for content in ("source,target\na,b,old friends\nb,c", "source,target\na,b,2\nb,c,3"):
        assert bo.read_graph(save(content)).names == ("a", "b", "c")


def test_a_customer_may_lack_a_referrer(save):
    assert arcs(bo.read_graph(save("referrer,customer\n,a\na,b\na,c"), directed=True)) == ["ab", "ac"]


def test_a_plan_for_a_graph_without_ties_has_a_warning(save):
    assert "no ties" in bo.solve(problem(network=bo.read_graph(save("a,a\nb,b\nc,c")))).warnings[0]


@pytest.mark.parametrize("header", ["", "who,whom,knows\n"])
@pytest.mark.parametrize("pairs", [itertools.combinations, itertools.permutations])
def test_a_row_for_every_pair_needs_word_on_its_zeros(pairs, header, save):
    ring = nx.cycle_graph(6)
    file = save(header + "".join(f"{a},{b},{ring.has_edge(a, b):d}\n" for a, b in pairs(ring, 2)))
    with pytest.raises(bo.InputError, match=r"every pair of nodes.*network\.weight"):
        bo.read_graph(file)
    assert [bo.read_graph(file, weight=weight).edges for weight in (True, False)] == [6, 15]


@pytest.mark.parametrize(
    ("column", "word"),
    [("Type", "Dirigé"), ("Edge Type", "directed"), ("is_directed", "True"), ("Тип", "Направленное")],
)
def test_a_column_declares_the_direction(column, word, save):
    assert arcs(bo.read_graph(save(f"source,target,{column}\na,b,{word}\nd\nc,b,{word}"))) == ["ab", "cb"]


def test_a_stated_direction_settles_a_column_that_is_unclear(save):
    file = save("source,target,direction\na,b,mutual\nb,c,one-way")
    assert arcs(bo.read_graph(file, directed=True)) == ["ab", "ba", "bc"]


def test_numbers_label_the_nodes_of_a_file_named_as_tgf(tmp_path):
    (file := tmp_path / "ids.tgf").write_text("1 0\n2 1\n3 2\n#\n1 3\n")
    assert arcs(bo.read_graph(file, directed=True)) == ["02"]


def test_a_parent_in_gexf_is_no_consumer(save):
    nodes = '<nodes><node id="team"/><node id="a" pid="team"/><node id="b" pid="team"/></nodes>'
    graph = bo.read_graph(save(f'<gexf><graph>{nodes}<edges><edge source="a" target="b"/></edges></graph></gexf>'))
    assert graph.names == ("a", "b")


@pytest.mark.parametrize("rest", ["2020-01-05 10:30", "3A 4B", "0.5 kin"])
def test_times_and_classes_after_the_ends_are_no_names(rest, save):
    assert bo.read_graph(save("".join(f"{a} {b} {rest}\n" for a, b in nx.petersen_graph().edges))).edges == 15


def test_a_tree_by_its_parents_is_no_table_of_nodes(save):
    assert bo.read_graph(save("id,boss\n" + "".join(f"e{i},e{(i - 1) // 6}\n" for i in range(1, 20)))).edges == 19


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [("source,target,relation\n", "friend", "rival"), ("source,target,Sign\n", "pos", "neg"), ("", "1", "-1")],
)
def test_ties_of_several_kinds_are_refused_until_the_columns_are_named(tmp_path, header, one, other):
    (file := tmp_path / "ties.csv").write_text(f"{header}ann,bob,{one}\nbob,cy,{other}\ncy,ann,{one}\ncy,di,{one}\n")
    with pytest.raises(bo.InputError, match=r"several kinds of tie.*network\.columns"):
        bo.read_graph(file)
    assert bo.read_graph(file, columns=(1, 2)).edges == 4
    file.write_text(file.read_text().replace(other, one))
    assert bo.read_graph(file).edges == 4
