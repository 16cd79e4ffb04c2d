"""Small data sets built in memory, and files that must read as them."""

from raysamplers import Rankings


def orders(*lists, items=None, names=None, **options):
    """A twin from strings such as "ab{cd}", with a letter for each item."""
    parsed = []
    for text in lists:
        order, tie = [], None
        for letter in text:
            if letter == "{":
                order.append(tie := set())
            elif letter == "}":
                tie = None
            elif tie is not None:
                tie.add(letter)
            else:
                order.append(None if letter == "_" else letter)
        parsed.append(order)
    lists = dict(zip(names, parsed, strict=True)) if names else parsed
    return Rankings.from_orders(lists, items and list(items), **options)


def pairs(*rows):
    """Rows such as `ab`, or `xab` with a ranker. A final `=` marks a tie."""
    names = ["ranker", "winner", "loser"][-len(rows[0]) :]
    table = {name: [row[at] for row in rows] for at, name in enumerate(names)}
    return Rankings.from_pairs(table | {"tie": [row.endswith("=") for row in rows]})


def ratings(*rows):
    return Rankings.from_ratings([list(row) for row in rows])


TWO = orders("bca", "abc")
NAMED = orders("bca", "abc", names="xy")
RATED = ratings(("x", "a", 4.5), ("x", "b", 3), ("y", "a", 2), ("y", "c", 2))
PAIRED = pairs("xab", "xbc", "yca")

TWINS = {
    "ranks": ("a,b,c\n3,1,2\n1,2,3\n", TWO),
    "ranks with ids": ("Respondent ID,a,b,c\nx,3,1,2\ny,1,2,3\n", NAMED),
    "ranks with ids of an unknown name": ("who,a,b,c\nx,3,1,2\ny,1,2,3\n", NAMED),
    "ranks with ids that look like ranks": ("id,a,b,c\n2,3,1,2\n1,1,2,3\n", orders("bca", "abc", names="21")),
    "ranks with a pandas index": (",a,b,c\n0,3,1,2\n1,1,2,3\n", orders("bca", "abc", names="01")),
    "ranks from R's write.table": ('"a" "b" "c"\n"x" 3 1 2\n"y" 1 2 3\n', NAMED),
    "ranks with counts": ("a,b,c,n\n3,1,2,4\n1,2,3,2\n", orders("bca", "abc", counts=[4, 2])),
    "ranks with thousands": ('a,b,c,Freq\n3,1,2,"1,200"\n1,2,3,2\n', orders("bca", "abc", counts=[1200, 2])),
    "ranks with a count of zero": ("a,b,c,count\n3,1,2,1\n2,1,3,0\n", orders("bca")),
    "ranks beside other columns": ("name,age,a,b,c,why\nx,31,3,1,2,\ny,45,1,2,3,just so\n", NAMED),
    "ranks beside an unknown number": ("income,a,b,c\n" + "900,3,1,2\n" * 3, orders("bca", "bca", "bca")),
    "tied ranks": ("a,b,c,d\n1,2,2,4\n1,2.5,2.5,4\n1,2,2,3\n", orders(*["a{bc}d"] * 3)),
    "ranks with decimal commas": ("a;b;c\n1,5;1,5;3\n3;1;2\n", orders("{ab}c", "bca")),
    "ranks with gaps": ("a,b,c,d\n1,,,4\n2,1,,\n", orders("a__d", "ba", items="abcd")),
    "ranks as floats": ("a,b,c\n3.0,1.0,2.0\n1.0,2.0,3.0\n", TWO),
    "ranks with marks for blanks": ("a,b,c\nNA,1,-\n1,n/a,2\n", orders("b", "ac")),
    "ranks with one blank": ("a,b,c\n,1,2\n1,2,3\n", orders("bc", "abc")),
    "ranks from 0": ("a,b,c\n2,0,1\n0,1,2\n", TWO),
    "ranks with 0 for a blank": ("a,b,c,d\n0,1,2,0\n1,2,0,0\n", orders("bc", "ab", items="abcd")),
    "ranks as ordinals": ("a,b,c\n3rd,1st,2nd\nFirst,Second,Third\n", TWO),
    "ranks with a total": ("ranker,a,b,c\nx,3,1,2\ny,1,2,3\nMean,2,1.5,2.5\n", NAMED),
    "ranks with the header twice": ("a,b,c\n3,1,2\na,b,c\n1,2,3\n", TWO),
    "items in rows": ("item,x,y\na,3,1\nb,1,2\nc,2,3\n", NAMED),
    "items in rows of an unknown name": ("Wine,x,y\na,3,1\nb,1,2\nc,2,3\n", NAMED),
    "items in rows under words for rankers": (
        "Film,Judge,User\na,3,1\nb,1,2\nc,2,3\n",
        orders("bca", "abc", names=["Judge", "User"]),
    ),
    "ranks of items that are numbers": (
        "1984,2001,Dune\n3,1,2\n",
        Rankings.from_orders([["2001", "Dune", "1984"]]),
    ),
    "ranks with an item called Time in last place": (
        "a,b,Time\n1,2,3\n2,1,\n",
        Rankings.from_orders([["a", "b", "Time"], ["b", "a"]]),
    ),
    "ranks with an id that could be a rank": ("Respondent,a,b\n1,,1\n", orders("b", items="ab")),
    "ranks under a year": ("2024\na,b,c\n3,1,2\n1,2,3\n", TWO),
    "ranks in a code fence": ("```csv\nranker,a,b,c\nx,3,1,2\ny,1,2,3\n```\n", NAMED),
    "lists with counts": ("count,order\n5,a>b\n2,b>a\n", orders("ab", "ba", counts=[5, 2])),
    "choices between sides": ("left,right,choice\nb,a,left\nc,a,right\n", pairs("ba", "ac")),
    "items in rows with blanks": (",x,y\na,,1\nb,1,2\nc,2,3\n", orders("bc", "abc", names="xy")),
    "orders": ("rank_1,rank_2,rank_3\nb,c,a\na,b,c\n", TWO),
    "orders under ordinals": ("Voter,1st,2nd,3rd\nx,b,c,a\ny,a,b,c\n", NAMED),
    "orders in shuffled columns": ("Choice 3,Choice 1,Choice 2\na,b,c\nc,a,b\n", TWO),
    "orders of numbers": ("Choice 1,Choice 2,Choice 3\n3,1,2\n1,2,3\n", orders("312", "123")),
    "orders of numbers from 0": ("1st,2nd,3rd\n2,0,1\n0,1,2\n", orders("201", "012")),
    "orders of numbers from pandas": ("1st,2nd\n1,2.0\n2,\n", orders("12", "2")),
    "orders under any header": ("V1,V2,V3\nb,c,a\na,b,c\n", TWO),
    "orders without a header": ("b,c,a\na,b,c\n", TWO),
    "orders with ids and no header": ("x,b,c,a\ny,a,b,c\n", NAMED),
    "ragged orders": ("1st,2nd,3rd\nb\na,b,c\nc,a\n", orders("b", "abc", "ca")),
    "ragged orders without a header": ("b\na,b,c\nc,a\n", orders("b", "abc", "ca")),
    "orders padded with 0": ("1st,2nd,3rd\n2,0,0\n1,2,3\n3,1,0\n", orders("2", "123", "31")),
    "orders padded with NA": ("1st,2nd,3rd\nb,NA,NA\na,b,c\n", orders("b", "abc")),
    "orders with stray spaces and case": ("1st,2nd,3rd\nb ,c,a\n a,B,c\na,b,\n", orders("bca", "abc", "ab")),
    "orders whose case matters": ("1st,2nd\na,A\nA,a\n", orders("aA", "Aa")),
    "orders with a source below": ("1st,2nd,3rd\nb,c,a\na,b,c\n\nTaken in May\n", TWO),
    "orders in columns": ("Rank,x,y\n1,b,a\n2,c,b\n3,a,c\n", NAMED),
    "orders in columns without ranks": ("x,y\na,a\nb,c\nc,b\n", orders("abc", "acb", names="xy")),
    "lists": ("ranker,order\nx,b > c > a\ny,a>b>c\n", NAMED),
    "lists alone": ("b > c = a\na > b > c\n", orders("b{ca}", "abc")),
    "lists with commas": ('id,ranking\nx,"b, c, a"\ny,"a, b, c"\n', NAMED),
    "long": ("ranker,item,rank\nx,b,1\nx,c,2\nx,a,3\ny,a,1\ny,b,2\ny,c,3\n", NAMED),
    "long with other names": ("Place,Candidate,Judge\n1,b,x\n1,a,y\n2,c,x\n3,a,x\n2,b,y\n3,c,y\n", NAMED),
    "long with one unknown name": ("judge,wine,rank\nx,b,1\nx,c,2\ny,c,1\n", orders("bc", "c", names="xy")),
    "long with a repeated row": ("ranker,item,rank\nx,a,1\nx,b,2\nx,a,1\n", orders("ab", names="x")),
    "long with ids that stay text": (
        "ranker,item,rank\n007,01,1\n007,1,2\n7,1,1\n",
        Rankings.from_orders({"007": ["01", "1"], "7": ["1"]}),
    ),
    "long from 0": ("ranker,item,rank\nx,a,0\nx,b,1\ny,b,0\n", orders("ab", "b", names="xy")),
    "long with groups": (
        "ranker,group,item,rank\nx,g,a,1\nx,g,b,2\nx,h,d,1\nx,h,c,2\n",
        Rankings.from_ranks(
            {"ranker": ["x"] * 4, "group": [1, 1, 2, 2], "item": list("abdc"), "rank": [1, 2, 1, 2]}
        ),
    ),
    "one ranker": ("item,rank\na,3\nb,1\nc,2\n", orders("bca")),
    "ratings": ("ranker,item,rating\nx,a,4.5\nx,b,3\ny,a,2\ny,c,2\n", RATED),
    "scores": ("user_id;product;score;time\nx;a;4,5;9\nx;b;3;9\ny;a;2;9\ny;c;2;9\n", RATED),
    "pairs": ("ranker,winner,loser\nx,a,b\nx,b,c\ny,c,a\n", PAIRED),
    "pairs as BayesMallows names them": ("assessor,bottom_item,top_item\nx,b,a\nx,c,b\ny,a,c\n", PAIRED),
    "pairs without rankers": ("Winner,Loser\na,b\nb,c\n", pairs("ab", "bc")),
    "pairs with a cycle and a repeat": (
        "ranker,winner,loser\nx,a,b\nx,b,c\nx,c,a\nx,a,b\n",
        pairs("xab", "xbc", "xca", "xab"),
    ),
    "pairs with ties": (
        "ranker,winner,loser,tie\nx,a,b,0\nx,a,c,1\nx,b,c,0\ny,c,a,0\n",
        pairs("xab", "xac=", "xbc", "yca"),
    ),
    "pairs with counts": (
        "winner,loser,count\na,b,7\nb,a,2\n",
        Rankings.from_pairs({"winner": ["a", "b"], "loser": ["b", "a"], "count": [7, 2]}),
    ),
    "arena": (
        "model_a,model_b,winner\nb,a,model_a\na,b,tie\nc,a,model_b\na,c,tie (bothbad)\nb,c,both_bad\n",
        pairs("ba", "ab=", "ac", "ac=", "bc="),
    ),
    "arena with judges": (
        '{"model_a":"a","model_b":"b","winner":"model_a","judge":"x","conversation":[{"text":"hi"}]}\n'
        '{"model_a":"c","model_b":"b","winner":"model_b","judge":"x"}\n'
        '{"model_a":"c","model_b":"a","winner":"model_a","judge":"y"}\n',
        PAIRED,
    ),
    "arena with flags": (
        "id,model_a,model_b,winner_model_a,winner_model_b,winner_tie\n"
        "7,b,a,1,0,0\n8,a,b,0,0,1\n9,c,a,0,1,0\n",
        pairs("ba", "ab=", "ac"),
    ),
    "matches whose winner is named": (
        "left,right,winner\nb,a,b\nc,a,a\nb,c,draw\n",
        pairs("ba", "ac", "bc="),
    ),
    "qualtrics": (
        "StartDate,ResponseId,Q1,Q2_1,Q2_2,Q2_4,Q2_4_TEXT,Q2_DO_1,Q2_DO_2,Q3_1,Q3_2\n"
        'Start Date,Response ID,Age?,"Rank these -\nbest first - a","Rank these -\nbest first - b",'
        '"Rank these -\nbest first - c",Rank these - c - Text,Order - a,Order - b,Rate - a,Rate - b\n'
        + ",".join(['"{""ImportId"":""QID1"",""timeZone"":""Z""}"'] * 11)
        + "\n2024-01-01,x,31,3,1,2,,1,2,5,4\n2024-01-02,y,45,1,2,-99,other,2,1,3,3\n",
        orders("bca", "ab", names="xy"),
    ),
    "google forms with items in rows": (
        "Timestamp,Rank them [a],Rank them [b],Rank them [c],Fun? [a],Fun? [b]\n"
        "1/2/2024 10:00:00,3rd,1st,2nd,Yes,No\n1/2/2024 10:05:00,1st,2nd,3rd,No,No\n",
        TWO,
    ),
    "google forms with positions in rows": (
        "Timestamp,Pick [1st choice],Pick [2nd choice],Pick [3rd choice]\n10:00,b,c,a\n10:05,a,b,c\n",
        TWO,
    ),
    "limesurvey": (
        '\ufeff"id";"submitdate";"Q1[1]";"Q1[2]";"Q1[3]"\n"1";"2024";"3";"1";"2"\n"2";"2024";"1";"2";""\n',
        orders("312", "12"),
    ),
    "cast vote records": (
        "ballot_id,precinct,rank1,rank2,rank3\n1,P,a,skipped,b\n2,P,b,overvote,a\n3,Q,c,c,a\n"
        "4,Q,undervote,undervote,undervote\n",
        orders("ab", "b", "ca", ""),
    ),
    "preflib": (
        "# DATA TYPE: toi\n# NUMBER ALTERNATIVES: 5\n"
        + "".join(f"# ALTERNATIVE NAME {at + 1}: {name}\n" for at, name in enumerate("abcde"))
        + "5: 2,{1,4},3\n2: 3\n1: 2, {1, 4}, 3\n",
        orders("b{ad}c", "c", "b{ad}c", items="abcde", counts=[5, 2, 1]),
    ),
    "preflib with commas in names": (
        "# ALTERNATIVE NAME 1: Roe, A: Jr\n# ALTERNATIVE NAME 2: Doe, B\n1: 2,1\n",
        Rankings.from_orders([["Doe, B", "Roe, A: Jr"]]),
    ),
    "preflib's legacy header": (
        "3\n1,a \n2,b \n3,c \n3,3,2\n2,2,3,1\n1,1,{2,3}\n",
        orders("bca", "a{bc}", counts=[2, 1]),
    ),
    "preflib from 0": (
        "# ALTERNATIVE NAME 0: a\n# ALTERNATIVE NAME 1: b\n# ALTERNATIVE NAME 2: c\n1: 1,2,0\n1: 0,1,2\n",
        TWO,
    ),
    "preflib with only its orders from 0": (
        "# ALTERNATIVE NAME 1: a\n# ALTERNATIVE NAME 2: b\n# ALTERNATIVE NAME 3: c\n1: 1,2,0\n1: 0,1,2\n",
        TWO,
    ),
}
