"""Files as their tools export them: the cases, and another file of each kind."""

from pathlib import Path

import pytest

import raysamplers as rs
from raysamplers import InputError
from raysamplers.data import display
from raysamplers.data.read import examine

CASES = Path(__file__).parents[1] / "cases"
SIX = ["AEFO", "EAFO", "AFEO", "EOAF", "AEOF", "FAEO"]
TREES = {"A": "Ash", "E": "Elm", "F": "Fir", "O": "Oak", ">": " > ", "=": " = ", "|": " | "}


def said(data):
    """Each answer as text, with its count if that is not 1."""
    answers = display.first_answers(data, data.n_rows)
    return [answer if count == 1 else (count, answer) for _, count, answer in answers]


def trees(*answers):
    """Answers from `AEF` or `A=E>F`, alone or after a count."""

    def spelled(text):
        return "".join(map(TREES.get, ">".join(text) if text.isalpha() else text))

    return [spelled(each) if isinstance(each, str) else (each[0], spelled(each[1])) for each in answers]


def table(header, row, orders=SIX):
    """A line for each order. `row` may use `{n}`, `{ranks}` and `{order}`."""
    mark = ";" if ";" in row else ","
    lines = [
        row.format(
            n=at + 1,
            code=1 + at * at % 3 % 2,
            ranks=mark.join(str(order.index(tree) + 1) if tree in order else "" for tree in "AEFO"),
            order=mark.join(map(TREES.get, order)),
        )
        for at, order in enumerate(orders)
    ]
    return "\n".join([header, *lines]) + "\n"


def each(form, mark=","):
    return mark.join(form.format(n=at + 1, tree=TREES[tree]) for at, tree in enumerate("AEFO"))


ALL = trees(*SIX)
TOP_TWO = [order[:2] for order in SIX]
EXPECTED = {
    "limesurvey_german.csv": ALL,
    "limesurvey_code_and_text.csv": ALL,
    "forms_symbols.csv": [
        "Price > 20 > Draft -> final > Speed",
        "Speed > Price > 20 > Draft -> final",
        "Price > 20 > Speed > Draft -> final",
        "Draft -> final > Price > 20 > Speed",
    ],
    "coded_background.csv": ALL,
    "gene_lists.gmt": ["TP53 > MYC > EGFR", "MYC > TP53 > KRAS > EGFR", "TP53 > KRAS"],
    "win_matrix.csv": trees(
        (3, "AE"), (4, "AF"), (2, "AO"), "EA", (2, "EF"), (3, "EO"), (2, "FE"), (4, "FO"), (2, "OA"), "OE"
    ),
    "observation_frequency.csv": trees((40, "AE"), (2, "EA"), (17, "EF")),
    "overvote_names.csv": trees("AEF", "F", "EFA", "AF"),
    "google_forms_german.csv": ALL,
    "quoted_code.csv": trees("AE", "FE", "AF"),
    "background_columns.csv": ALL,
    "surveymonkey.csv": ALL,
    "qualtrics_old.csv": ALL,
    "qualtrics_carried_forward.csv": ALL,
    "qualtrics_pick_group_rank.csv": trees(*TOP_TWO),
    "ballot_batches.csv": trees("AEF", "FA", "EFA", "A"),
    "ballots.blt": trees((3, "AEF"), (2, "FA"), "E=O>A"),
    "approval.cat": trees((3, "A=E>F=O"), (2, "F>A=E=O"), "A=E=F=O"),
    "ranks.sav": ALL,
    "ranks.rda": ALL,
    "run.trec": ALL[:3],
    "race_teams.csv": ALL[:3],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_answers(name):
    data = rs.read(CASES / name)
    assert said(data) == EXPECTED[name]
    assert data.n_items == (3 if name.startswith(("forms", "obs", "over", "quoted", "ballot_")) else 4)


QUALTRICS = "V1,V2,{}\nResponseID,StartDate,{}\n"
OTHERS = {
    "LimeSurvey in Finnish": (
        table(
            "Vastauksen tunnus,Lähetetty,Kieli," + each("Järjestä puut [Sija {n}]"), "{n},4.3.2026,fi,{order}"
        ),
        ALL,
    ),
    "LimeSurvey, abbreviated": (
        table("Réponse;" + each("Classez les.. [Rang {n}]", ";"), "{n};{order}"),
        ALL,
    ),
    "LimeSurvey with underscores": (
        table("id._Antwort_ID," + each("G1Q2[{n}]._Ordnen_Sie_[Rang_{n}]"), "{n},{order}"),
        ALL,
    ),
    "LimeSurvey with expression codes": (
        table(
            "id,submitdate,lastpage,startlanguage,seed," + each("Q1_{n}"), "{n},2026-03-04,1,de,7{n}1,{order}"
        ).replace(",de,", ",en,", 2),
        ALL,
    ),
    "LimeSurvey's array, in code and text": (
        table("id. ID," + each("Q2[SQ00{n}]. Ordene [{tree}]"), "{n},{ranks}"),
        ALL,
    ),
    "a list with bars and commas": (
        'Nr,Reihenfolge\n1,"a, b|x > 1|c"\n2,"c|a, b|x > 1"\n3,"x > 1|c|a, b"\n',
        ["a, b > x > 1 > c", "c > a, b > x > 1", "x > 1 > c > a, b"],
    ),
    "codes before and among the ranks": (
        table("sexo;Ash;Elm;Fir;Oak;fuma", "{code};{ranks};{code}", TOP_TWO),
        trees(*TOP_TWO),
    ),
    "background around orders": (
        table("Alter,Ort,Erste,Zweite,Dritte,Vierte,Besuche", "3{n},Ort {code},{order},{code}"),
        ALL,
    ),
    "GMT from MSigDB": (
        "UP\thttps://example.org/UP\tMYC\tTP53\t\nDOWN\tna\tTP53\tKRAS\tMYC\n",
        ["MYC > TP53", "TP53 > KRAS > MYC"],
    ),
    "wins in another order": (
        "Équipe;Fir;Ash;Elm;Total\nAsh;7;-;3;10\nElm;;1;-;1\nFir;-;0;12;12\n",
        trees((3, "AE"), (7, "AF"), "EA", (12, "FE")),
    ),
    "counted pairs in German": (
        "winner;loser;Anzahl\nAsh;Elm;1.200\nElm;Ash;2\n",
        trees((1200, "AE"), (2, "EA")),
    ),
    "an overvote with a bar": (
        "Choice 1,Choice 2,Choice 3\nAsh | Fir,Elm,undervote\nElm,Fir,Ash\nAsh,Elm|Fir,Fir\n",
        ["(no answer)", *trees("EFA", "A")],
    ),
    "Google Forms in Spanish": (
        table("Marca temporal," + each("Ordena [{tree}]") + ",Edad", "4/3/2026 10:15:0{n},{ranks},3{n}"),
        ALL,
    ),
    "Google Forms with places in German": (
        "Zeitstempel,Ordne [Ash],Ordne [Elm],Ordne [Fir]\n9:00,2. Wahl,1. Wahl,3. Wahl\n9:01,1. Wahl,3. Wahl,2. Wahl\n",
        trees("EAF", "AFE"),
    ),
    "quoted commas in a file with semicolons": (
        'prompt;winner;loser\n"f(a, b),\ng(c, d),\nh(e, f),\ni(g, h),\nj(i, j)";Ash;Elm\nhi;Fir;Ash\n',
        trees("AE", "FA"),
    ),
    "SurveyMonkey with its ranking last": (
        table(
            "ID de l'enquêté,Date,Vos fruits,,Classez,,,\n,,Pomme,Poire," + each("{tree}"),
            "11{n},04/03/2026,Pomme,,{ranks}",
        ),
        ALL,
    ),
    "Qualtrics' legacy export": (
        table(QUALTRICS.format(each("Q1_{n}"), each("Ordnen Sie-{tree}"))[:-1], "R_{n},2014-03-04,{ranks}"),
        ALL,
    ),
    "Qualtrics, carried forward twice": (
        table(
            f"ResponseId,{each('Q5_xx{n}')},{each('Q5_DO_xx{n}')}\n"
            f"Response ID,{each('Ordena - {tree}')},{each('Ordena - Display Order - {tree}')}",
            "R_{n},{ranks},1,2,3,4",
        ),
        ALL,
    ),
    "Qualtrics' older pick, group and rank": (
        table(
            QUALTRICS.format(each("Q3_0_{n}_Rank"), each("Kies - Beste - {tree} - Rank"))[:-1],
            "R_{n},2014-03-04,{ranks}",
            TOP_TWO,
        ),
        trees(*TOP_TWO),
    ),
    "ballots numbered within precincts": (
        "Ballot,1st,2nd,Bezirk\n1,Ash,Elm,Nord\n2,Elm,Fir,Nord\n3,Fir,Ash,Nord\n1,Elm,Ash,Süd\n2,Ash,,Süd\n",
        trees("AE", "EF", "FA", "EA", "A"),
    ),
    "BLT with comments, ids, skips and a withdrawal": (
        '# a count\n4 2\n-2\n(a1) 2 2 3 - 1 0\n1 4=2 1 4 0 # twice\n0\n"Ash" "Elm"\nFir\n"Oak" # last\n"Title"\n',
        trees((2, "FA"), "OA"),
    ),
    "PrefLib with three categories, and an item in none": (
        "# DATA TYPE: cat\n"
        + each("# ALTERNATIVE NAME {n}: {tree}", "\n")
        + "\n2: 3, {}, {1, 2}\n1: {}, 4, 1\n",
        trees((2, "F>A=E"), "OA"),
    ),
    "TREC with two queries, tabs and idle ranks": (
        "q1\tQ0\tAsh\t0\t1.5\tx\nq1\tQ0\tElm\t0\t2e1\tx\nq2\tQ0\tFir\t0\t-1\tx\nq2\tQ0\tOak\t0\t-2\tx\n",
        trees("E>A|F>O"),
    ),
    "races in German": (
        "Rennen;Datum;Fahrer;Stall;Platz\n"
        + "".join(
            f"GP {race};0{race + 1}.03.2026;{TREES[tree]};{'Rot' if tree in 'AE' else 'Blau'};{at + 1}\n"
            for race, order in enumerate(SIX)
            for at, tree in enumerate(order)
        ),
        ALL,
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_another_file_of_the_kind_gives_its_answers(read, name):
    text, answers = OTHERS[name]
    assert said(read(text)) == answers


QUESTIONS = {
    "two rank columns": ((CASES / "two_rank_columns.csv").read_text(), "rank=3", {"columns": "rank=3"}, ALL),
    "two rank columns in German": (
        "judge;item;Platz;Rang\nx;Ash;1;2\nx;Elm;2;1\n",
        "'Rang' and 'Platz'",
        {"columns": {"rank": "Platz"}},
        trees("AE"),
    ),
    "two blocks of ranks": (
        table(each("{tree}") + ",w,x,y,z", "{ranks},{ranks}"),
        "or under",
        {"columns": "Ash..Oak"},
        ALL,
    ),
    "ranks beside orders": (
        table(each("{tree}") + ",w,x,y,z", "{ranks},{order}"),
        "or under",
        {"columns": "w..z"},
        ALL,
    ),
    "a constant that may be everybody's first choice": (
        table("t,lang,w,x,y,z", "9:0{n},de,{order}").replace("9:02", "9:01"),
        "also under 'lang'",
        {"ignore": "lang"},
        ALL,
    ),
    "an item that joins two": (
        "1st,2nd\nAsh,Elm\nAsh=Elm,Fir\nFir,Ash\n",
        "row 3, column '1st'.* joins the items 'Ash' and 'Elm'",
        {"exact_labels": True},
        ["Ash > Elm", "Ash=Elm > Fir", "Fir > Ash"],
    ),
    "a row in quotes": (
        '1st,2nd,3rd\nAsh,Elm,Fir\n"Elm,Ash,Oak"\n',
        "row 3.* joins the items",
        {"exact_labels": True},
        ["Ash > Elm > Fir", "Elm,Ash,Oak"],
    ),
    "a gene that became a date": (
        "1st,2nd\nMYC,2026-09-02\nTP53,MYC\n",
        "row 2, column '2nd'.* a date",
        {"exact_labels": True},
        ["MYC > 2026-09-02", "TP53 > MYC"],
    ),
    "as many items as cells": (
        "V1,V2,V3\n" + "".join(f"a{n},b{n},c{n}\n" for n in range(7)),
        "21 cells name 21 different items",
        {"layout": "orders"},
        [f"a{n} > b{n} > c{n}" for n in range(7)],
    ),
    "a table of wins with a slip": (
        ",Ash,Elm,Fir\nAsh,0,3,1\nElm,1,0,2\nFri,2,2,0\n",
        "row 4, column 1, value 'Fri'",
        {"layout": "ranks", "rankers_in": "rows", "first_rank": 1, "unranked": "unseen"},
        trees("FE", "AF", "A=E"),
    ),
    "a symmetric matrix": (
        ",Ash,Elm\nAsh,0,5\nElm,5,0\n",
        "--layout wins",
        {"layout": "wins"},
        trees((5, "AE"), (5, "EA")),
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_doubtful_reading_is_a_question(read, name):
    text, message, options, answers = QUESTIONS[name]
    with pytest.raises(InputError, match=message):
        read(text)
    assert said(read(text, **options)) == answers


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("1st,2nd\nGin,Tonic\nGin/Tonic,Gin\n", ["Gin", "Tonic", "Gin/Tonic"]),
        ("1st,2nd\n2026-03-04,2026-03-05\n2026-03-05,Never\n", ["2026-03-04", "2026-03-05", "Never"]),
        ("Emma [1996],Emma [2020],Dune\n1,2,3\n2,1,3\n", ["Emma [1996]", "Emma [2020]", "Dune"]),
        ("who,a,b,c\na,,1,2\nb,1,,2\nc,1,2,\n", ["a", "b", "c"]),
        ("winner,loser,word_count\na,b,17\n", ["a", "b"]),
    ],
)
def test_what_only_resembles_a_misreading_is_read(read, text, items):
    data = read(text)
    assert (data.items, data.n_rankers) == (items, text.count("\n") - 1)


def test_a_document_in_two_queries_is_two_items(read):
    text = "1 Q0 a 1 2 x\n1 Q0 b 2 2 x\n2 Q0 b 1 5 x\n2 Q0 a 2 4 x\n"
    assert said(read(text)) == ["1/a > 1/b | 2/b > 2/a"]
    assert said(read(text, question="2")) == ["b > a"]


@pytest.mark.parametrize(
    ("text", "name", "place"),
    [
        ('2 1\n1 1 2 0\n0.5 2 1 0\n0\n"a"\n"b"\n', "x.blt", "line 3, value '0.5 2 1 0'"),
        ('2 1\n1 1 2 0\n1 3 0\n0\n"a"\n"b"\n', "x.blt", "line 3, value '1 3 0'"),
        ("x\tna\ta\tb\ny\tna\ta\ta\n", "x.gmt", "line 2.* twice"),
        ("1 Q0 a 1 2 x\n1 Q0 b 2 1 x\n1 Q0 c three 0 x\n", "x.txt", "line 3, value '1 Q0 c three 0 x'"),
    ],
)
def test_a_bad_line_is_named_and_can_be_skipped(write, text, name, place):
    with pytest.raises(InputError, match=place):
        rs.read(write(text, name))
    assert said(rs.read(write(text, name), skip_invalid=True)) == ["a > b"]


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        *(("surveymonkey.csv", "surveymonkey"), ("limesurvey_code_and_text.csv", "limesurvey")),
        *(
            ("ballots.blt", "blt"),
            ("gene_lists.gmt", "gmt"),
            ("run.trec", "trec"),
            ("win_matrix.csv", "wins"),
        ),
    ],
)
def test_a_layout_is_reported_and_can_be_named(write, name, layout):
    account = examine(CASES / name)
    assert account.layout == layout
    assert rs.read(write((CASES / name).read_bytes()), layout=layout) == account.data
