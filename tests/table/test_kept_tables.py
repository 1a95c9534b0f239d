"""Tables as people keep them: nothing is fitted that is not a run, and nothing is taken away in silence."""

import pickle
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesqq as qq
from bayesqq._cli import main
from bayesqq.sklearn import MixedGPRegressor


def experiment(seed=0, n=24):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "dose": rng.permutation(np.resize([10, 20, 40], n)),
            "flow": rng.integers(300, 2700, n),
            "resin": np.resize(["Epoxy", "Vinyl", "Phenolic"], n),
            "cure": rng.permutation(np.resize(["air", "oven"], n)),
        }
    )
    trend = 30 + table["dose"] / 2 + table["flow"] / 150 + 6 * (table["resin"] == "Vinyl")
    return table.assign(grip=(trend + rng.normal(0, 1, n)).round(1))


RUNS = experiment()
CSV = RUNS.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)


def read(data, **options):
    """The runs that a model would fit, and what it said about them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = qq.Model(data, "grip", **options)._problem.runs.table
    return table.reset_index(drop=True), "\n".join(str(warning.message) for warning in caught)


CLEAN = read(RUNS)[0]


def assert_clean(data, *phrases, **options):
    table, said = read(data, **options)
    pd.testing.assert_frame_equal(table, CLEAN)
    assert all(phrase in said for phrase in phrases) if phrases else not said, said


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "runs.txt").write_text(text, encoding="utf-8")
        return tmp_path / "runs.txt"

    return save


def summary(statistic, resin="", cure="", runs=RUNS):
    dose, flow, grip = (f"{statistic(runs[name]):.1f}" for name in ("dose", "flow", "grip"))
    return f"{dose},{flow},{resin},{cure},{grip}\n"


def with_cell(column, value, table=RUNS):
    return table.assign(**{column: table[column].mask(table.index == 3, value)})


@given(st.integers(0, 10_000), st.integers(12, 60))
def test_a_clean_table_keeps_every_run_and_raises_no_warning(seed, n):
    table, said = read(experiment(seed, n))
    assert (table.shape, said) == ((n, 5), "")


# Rows that are no runs

FOOTERS = {
    "total": summary(np.sum, "Total", "Total"),
    "an unknown language": summary(np.mean, "Keskiarvo", "Keskiarvo"),
    "no label": summary(np.sum, "Epoxy", "air"),
    "a label among numbers": f"Summe,,,,{RUNS['grip'].sum():.1f}\n",
    "a block": "".join(summary(*pair) for pair in [(np.min, "Min"), (np.max, "Max"), (np.std, "SD"), (len, "n")]),
    "a stale total": "500,30000,Total,air,1000\n",
    "footnotes": "* cured overnight, then cooled\nSource: the lab book\n",
    "units": "mg,1/min,-,-,MPa\n",
}


@pytest.mark.parametrize("name", FOOTERS)
def test_a_footer_is_skipped_by_its_row(name, saved):
    path = saved(CSV + FOOTERS[name])
    assert_clean(path, "Skipped in runs.txt: row 26")
    assert_clean(path, "row 26", qualitative=["resin", "cure"], missing="drop")
    assert_clean(pd.read_csv(path), "Skipped row 24")


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(8, 40), st.sampled_from([np.sum, np.mean]), st.sampled_from(["Σ", "Alle"]))
def test_a_summary_is_known_by_its_arithmetic(seed, n, statistic, label):
    runs = experiment(seed, n)
    footer = runs.select_dtypes("number").apply(statistic).round(1).to_dict() | {"resin": label}
    table, _ = read(pd.concat([runs, pd.DataFrame([footer])], ignore_index=True))
    pd.testing.assert_frame_equal(table, read(runs)[0])


def test_totals_at_the_top_subtotals_and_headings_are_skipped(saved):
    assert_clean(saved(f"{HEADER}\n{summary(np.sum, 'All', 'All')}{BODY}"), "row 2 (a total")
    halves = [
        f"Part {name} of the study,,,,\n{half.to_csv(index=False, header=False)},,{name} Total,,{half['grip'].sum()}\n"
        for name, half in (("one", RUNS[:12]), ("two", RUNS[12:]))
    ]
    assert_clean(saved(f"{HEADER}\n{''.join(halves)}"), "row 15 (a total", "row 16 (a note", "row 29 (a total")


@pytest.mark.parametrize("label", ["{} average", "Mean of {}", "{} keskiarvo", "{}平均"])
@pytest.mark.parametrize("by", [["resin"], ["resin", "cure"]])
def test_averages_by_level_are_skipped(label, by, saved):
    rows = [summary(np.mean, label.format(key[0]), *key[1:], runs=runs) for key, runs in RUNS.groupby(by)]
    path = saved(CSV + "".join(rows))
    assert_clean(path, "row 26 (a total", "row 28 (a total")
    assert_clean(pd.read_csv(path), "Skipped row 24")


@pytest.mark.parametrize(
    "statistics",
    [
        {"Mean": np.mean, "Std Error": pd.Series.sem},
        {"n": len, "Mean": np.mean, "SEM": pd.Series.sem},
        {"Keskiarvo": np.mean, "RSD %": lambda values: 100 * values.std() / values.mean()},
        {name: lambda values, name=name: values.describe()[name] for name in RUNS.describe().index},
    ],
    ids=" ".join,
)
def test_a_block_of_statistics_is_skipped_whole(statistics, saved):
    rows = [summary(statistic, label, "air") for label, statistic in statistics.items()]
    assert_clean(saved(CSV + "".join(rows)), *(f"row {26 + k} (a total" for k in range(len(rows))))


def test_an_unknown_statistic_is_doubted_and_a_lone_control_is_not(saved):
    table, said = read(saved(CSV + summary(np.mean, "Mean") + summary(lambda v: 2.07 * v.sem(), "95% CI", "air")))
    assert len(table) == 25 and "Row 27 of runs.txt looks like a total" in said
    text = CSV + "20,900,Epoxy blank,air,12.5\n"
    table, said = read(saved(text + summary(np.mean, "Mean", runs=pd.read_csv(saved(text)))))
    assert (len(table), said) == (25, "Skipped in runs.txt: row 27 (a total or other summary).")


def test_a_level_called_total_stays(saved):
    runs = RUNS.replace("Phenolic", "Total")
    table, said = read(runs)
    assert ((table["resin"] == "Total").sum(), said) == (8, "")
    assert read(saved(runs.to_csv(index=False) + summary(np.sum, "Total", "Total")))[0].equals(table)
    table, said = read(saved(CSV + "20,900,Total,air,45.5\n"))
    assert (len(table), said) == (25, "")


def test_a_centre_point_stays_even_if_its_response_is_the_average():
    square = pd.DataFrame({"a": [1, 1, 3, 3, 2.0], "b": [1, 3, 1, 3, 2.0]})
    table, said = read(square.assign(grip=square["a"] + 2 * square["b"]))
    assert (len(table), said) == (5, "")
    blends = pd.DataFrame(np.vstack([np.eye(3), (1 - np.eye(3)) / 2, np.full(3, 1 / 3)]), columns=list("abc"))
    table, said = read(blends.assign(grip=blends @ [1, 2, 5]))
    assert len(table) == 7 and "row 6 looks like a total or an average, but was kept" in said


def test_a_saved_model_keeps_a_row_that_it_once_fitted():
    runs = RUNS[["dose", "flow", "grip"]]
    record = qq.Model(pd.concat([runs, runs[:1]], ignore_index=True), "grip").__reduce__()
    restore, ((header, arrays),) = record
    totalled = {name: np.append(values[:-1], values[:-1].sum()) for name, values in arrays.items() if "column" in name}
    with pytest.warns(qq.DataWarning, match="row 24.*far outside"):
        assert len(restore((header, arrays | totalled))._problem.runs.y) == 25


# Columns that are no inputs

BOOKKEEPING = {
    "StdOrder": np.random.default_rng(0).permutation(24) + 1,
    "%eval_id": np.arange(24) * 3 + 100,
    "N° d'essai": np.arange(24) + 1,
    "Wiederholung": [1, 2] * 12,
    "rep": ["r1", "r2", "r3"] * 8,
    "Seed": [7, 42, 1234] * 8,
    "Pattern": ["+−", "−+", "00"] * 8,
    "PtType": [1, 1, 0] * 8,
    "arm_name": [f"{k}_0" for k in range(24)],
    "trial_status": "COMPLETED",
    "generation_method": ["Sobol", "BoTorch"] * 12,
    "interface": "NO_ID",
    "Comments": [None] * 23 + ["spilled"],
}


@pytest.mark.parametrize("name", BOOKKEEPING)
def test_bookkeeping_is_left_out_unless_it_is_named(name):
    table = RUNS.assign(**{name: BOOKKEEPING[name]})
    assert_clean(table, f"Column {name!r} was left out")
    assert_clean(table, ignore=name)
    assert name in read(table.fillna("none"), qualitative=["resin", "cure", name])[0]


@pytest.mark.parametrize(
    "cells",
    [
        ["7 Feb 2024", "12 Feb 2024"],
        ["Wednesday, February 7, 2024"],
        ["07-Feb-24"],
        ["2/7/24", "2/12/24 9:30 AM"],
        ["07.02.24"],
        ["7 février 2024"],
        ["7 de febrero de 2024"],
        ["2024年2月7日"],
        [20240207, 20240212],
        ["14:05:59"],
    ],
    ids=str,
)
def test_dates_are_left_out_in_any_spelling(cells):
    assert_clean(RUNS.assign(when=np.resize(cells, 24)), "'when' was left out, since it holds dates")


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("seed_mass", [1, 2, 7], "i"),
        ("order", [1, 2, 3], "i"),
        ("pattern", ["grid", "gyroid"], "O"),
        ("blend", ["70/20/10", "50/30/20"], "O"),
        ("solver", ["1.2.15", "1.3.16"], "O"),
        ("jig", ["Mark 1", "Mark 2"], "O"),
        ("grade", ["316L", "304L"], "O"),
        ("mesh", ["2D", "3D"], "O"),
        ("binder", ["Type A"] * 23 + ["Type B"], "O"),
    ],
)
def test_an_input_that_only_resembles_something_else_stays(name, cells, kind):
    table, said = read(RUNS.assign(**{name: np.resize(cells, 24)}))
    assert (table[name].dtype.kind, said) == (kind, "")


@pytest.mark.parametrize(
    ("name", "cells", "doubt"),
    [("Blocks", [1, 2], "numbers blocks"), ("järjestys", BOOKKEEPING["StdOrder"], "like a run order")],
)
def test_a_doubtful_column_is_named_and_kept(name, cells, doubt):
    table, said = read(RUNS.assign(**{name: np.resize(cells, 24)}))
    assert name in table and doubt in said and f"ignore=[{name!r}]" in said


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("formula", ["grip / dose", "grip**2", "dose * flow"])
def test_a_second_response_is_told_from_the_design(formula, seed):
    runs = experiment(seed, 40)
    runs = runs.assign(q=runs.eval(formula))
    table, said = read(runs)
    assert "q" in table and said.startswith("Column 'q' looks like a response") and "\n" not in said
    assert read(runs, ignore=["q"])[1] == read(runs, quantitative=["dose", "flow", "q"])[1] == ""


def test_a_second_response_is_told_by_its_name():
    noise = np.random.default_rng(0).random(24)
    assert "'grip_sd' looks like a response" in read(RUNS.assign(grip_sd=noise))[1]
    assert read(RUNS.assign(grip_width=noise))[1] == ""


def test_numbered_names_mark_a_response_only_if_they_set_it_apart():
    values = np.random.default_rng(0).random((24, 3))
    for names in (["x1", "x2", "x3"], ["V1", "V2", "V3"], ["load", "x1", "x2"]):
        qq.Model(pd.DataFrame(values, columns=names), names[-1])
    with pytest.warns(qq.DataWarning, match="'peak1' looks like a response"):
        qq.Model(pd.DataFrame(values, columns=["load", "peak1", "peak2"]), "peak2")


@pytest.mark.parametrize("load", [np.linspace(5, 70, 24).round(1), np.geomspace(1, 500, 12).round(2).repeat(2)])
def test_an_input_in_equal_steps_may_drive_the_response(load):
    assert read(RUNS.assign(grip=np.log(load) + RUNS["dose"] / 1000, load=load))[1] == ""


def test_a_sole_input_may_count_up():
    runs = pd.DataFrame({"plies": range(1, 13), "grip": np.sqrt(np.arange(12))})
    assert read(runs)[1] == ""
    assert "'plies' counts up by one" in read(runs.assign(cure=["air", "oven"] * 6))[1]


def test_the_parts_of_a_mixture_are_no_responses():
    blends = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 40), columns=list("abc"))
    assert read(blends.assign(grip=blends["a"] * blends["b"]))[1] == ""


def test_a_factor_that_qualitative_omits_is_named():
    table, said = read(RUNS, qualitative="resin")
    assert "cure" not in table and "'cure' was left out, since it is not among the factors" in said
    assert read(RUNS, qualitative="resin", ignore="cure")[1] == ""


def test_an_ignored_column_may_hold_anything(saved):
    assert_clean(saved(RUNS.assign(a=["1,200", "940"] * 12).to_csv(index=False, sep=";", decimal=",")), ignore="a")
    assert_clean(RUNS.assign(a=[[k] for k in range(24)]), ignore="A")


# Numbers and levels


@pytest.mark.parametrize(("form", "unit"), [("{} mg", "mg"), ("{}%", "%"), ("${}", "$"), ("{}℃", "°C"), ("{}K", "K")])
def test_a_column_in_one_unit_is_numbers(form, unit):
    table = RUNS.assign(dose=RUNS["dose"].map(form.format), grip=RUNS["grip"].map(form.format))
    assert_clean(table, f"'dose' was read as numbers, in the unit {unit!r}")
    assert_clean(table.convert_dtypes(dtype_backend="pyarrow"), "'dose' was read as numbers")
    assert_clean(table, quantitative=["dose", "flow"])
    assert set(read(table, qualitative=["dose", "resin", "cure"])[0]["dose"]) == set(table["dose"])


@pytest.mark.parametrize("form", ["{} g/100 g", "{} mmH2O", "{}mmHg", "Rs. {}", "kr {}", "ca. {} mg", "{}×10^-3"])
def test_a_unit_that_is_not_read_is_named(form):
    runs = RUNS.assign(dose=RUNS["dose"].map(form.format))
    table, said = read(runs)
    assert table["dose"].dtype == "category" and said.startswith("Column 'dose' has") and "If these are amounts" in said
    assert read(runs, qualitative=["dose", "resin", "cure"])[1] == ""
    with pytest.raises(qq.InputError, match=r"'flow' (has .* beside each number|holds numbers with a unit)"):
        read(RUNS.assign(flow=[form.format(k + 0.5) for k in range(24)]), quantitative="dose")


def test_a_response_in_a_unit_that_is_not_read_is_refused_for_that():
    with pytest.raises(qq.InputError, match=r"'grip' has 'N/25 mm' beside each number.*move that text to the header"):
        read(RUNS.assign(grip=RUNS["grip"].map("{} N/25 mm".format)))


@pytest.mark.parametrize("form", ["L{}", "Batch {}", "P1-L{}", "PEG {}0", "{}-mer", "fan_{}k", "{} SS", "#{}", "v1.{}"])
def test_numbered_labels_stay_levels_with_no_warning(form):
    table, said = read(RUNS.assign(dose=RUNS["dose"].map(form.format)))
    assert (table["dose"].dtype, said) == ("category", "")


def test_units_go_with_decimal_commas_and_thousands(saved):
    flow, grip = RUNS["flow"].map("{:,} l/h".format), RUNS["grip"].map("{} %".format)
    table = RUNS.assign(flow=flow.str.replace(",", "."), grip=grip.str.replace(".", ","))
    assert_clean(saved(table.to_csv(index=False, sep=";")), "'l/h'")


def test_units_that_differ_are_named():
    table = RUNS.assign(dose=RUNS["dose"].map("{} mg".format), grip=RUNS["grip"].map("{}%".format))
    with pytest.raises(qq.InputError, match=r"'grip', row 3: '0.4' is not in the same unit as '[\d.]+%'"):
        read(with_cell("grip", "0.4", table))
    for cell, fault in (("1 g", "row 3: '1 g' is not in the same unit"), ("none", "has 'none' among numbers")):
        runs, said = read(with_cell("dose", cell, table))
        assert cell in runs["dose"].cat.categories and fault in said


def test_new_points_are_read_as_the_runs_were(tmp_path, saved):
    def in_unit(unit):
        return RUNS.assign(dose=RUNS["dose"].map(f"{{}} {unit}".format))

    qq.Model(in_unit("mg"), "grip", quantitative=["dose", "flow"]).map(seed=1, starts=1).save(tmp_path / "fit.nc")
    fit = qq.load(tmp_path / "fit.nc")
    assert fit.predict(in_unit("mg")).equals(fit.predict(RUNS))
    with pytest.raises(qq.InputError, match="'dose' is in 'g', and the runs were in 'mg'"):
        pickle.loads(pickle.dumps(fit)).predict(in_unit("g"))
    with pytest.warns(qq.DataWarning, match="row 26"):
        assert fit.predict(saved(CSV + FOOTERS["total"])).equals(fit.predict(RUNS))


def test_new_points_are_read_by_the_decimal_mark_of_the_runs(tmp_path, saved):
    runs = RUNS.assign(flow=RUNS["flow"].map("{:,} rpm".format).str.replace(",", "."))
    model = qq.Model(saved(runs.to_csv(index=False, sep=";", decimal=",")), "grip", quantitative=["dose", "flow"])
    model.map(seed=1, starts=1).save(tmp_path / "fit.nc")
    fit, point = qq.load(tmp_path / "fit.nc"), {"dose": 12.125, "flow": 1200, "resin": "Epoxy", "cure": "air"}
    expected = fit.predict(point)
    for written in ({"flow": "1.200 rpm"}, {"flow": "1.200"}, {"dose": "12,125"}, {"dose": "12.125"}):
        new = pd.DataFrame([point | written])
        assert fit.predict(new).equals(expected) and new.equals(pd.DataFrame([point | written]))
    for row in ("12,125;1.200 rpm", "12,125;1.200", "12,125\t1.200", "12.125\t1200", "12.125,1200"):
        text = "dose;flow;resin;cure\n{};Epoxy;air\n".replace(";", row[6]).format(row)
        assert fit.predict(saved(text)).equals(expected), row


def test_a_bare_point_that_suits_both_readings_stays_a_decimal_mark(saved):
    path = saved(with_cell("flow", 0).to_csv(index=False, sep=";", decimal=","))
    schema = qq.Model(path, "grip")._problem.schema
    with pytest.warns(qq.DataWarning, match="'flow' is ambiguous: the point in '1.200' was read as a decimal mark"):
        assert schema.read({"flow": "1.200"})["flow"][0] == "1.200"


@pytest.mark.parametrize("mark", ",.")
def test_thousands_are_told_from_decimals_by_the_sizes_beside_them(mark, saved):
    runs = with_cell("flow", 1250)
    flow, grip = runs["flow"].map("{:,}".format), runs["grip"].astype(str)
    written = runs.assign(flow=flow.str.replace(",", mark), grip=grip.str.replace(".", mark))
    table, said = read(saved(written.to_csv(index=False, sep="\t")))
    assert table.equals(read(runs)[0]) and "'flow' is ambiguous" in said


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_a_ledgers_negative_numbers_are_read(form):
    assert read(RUNS.assign(grip=RUNS["grip"].map(form.format)))[0]["grip"].equals(-RUNS["grip"])


@pytest.mark.parametrize("spelling", ["Epoxy.", "Ｅｐｏｘｙ"])
def test_a_level_with_a_period_or_wide_letters_is_merged(spelling):
    assert_clean(with_cell("resin", spelling), "merged the levels")


def test_spellings_that_order_lists_stay_separate_levels(saved):
    runs, order = RUNS.assign(resin=["BB", "Bb", "bb"] * 8), {"resin": ["bb", "Bb", "BB"]}
    assert "list each spelling in `order`" in read(runs)[1]
    for data in (with_cell("resin", " BB", runs), saved(runs.to_csv(index=False))):
        table, said = read(data, order=order)
        assert list(table["resin"]) == list(runs["resin"]) and list(table["resin"].cat.categories) == order["resin"]
        assert "'Bb'" not in said
    schema = pickle.loads(pickle.dumps(qq.Model(runs[runs["resin"] != "bb"], "grip", order=order)))._problem.schema
    assert list(schema.encode(runs[:3]).z[:, 0]) == [2, 1, 0]
    with pytest.raises(qq.InputError, match="lacks 'bB'"):
        read(with_cell("resin", "bB", runs), order=order)


@pytest.mark.parametrize("spelling", ["Epoxi", "Epxoy", "Epoy", "Ep-oxy", "Époxy"])
def test_a_stray_spelling_is_named_and_kept(spelling):
    table, said = read(with_cell("resin", spelling))
    assert table["resin"][3] == spelling and f"row 3: {spelling!r} is rare" in said and "mean 'Epoxy'" in said


@pytest.mark.parametrize("code", [-9999, 999, -99, -1, 9999.99, 1e30, -32768, 123456])
def test_a_code_for_a_missing_response_is_named_and_kept(code):
    table, said = read(with_cell("grip", code))
    assert table["grip"][3] == code and "'grip', row 3" in said and "code for a missing value" in said


# Exports and workbooks

ALIGNED = RUNS.to_string(index=False)
EXPORTS = {
    "a star for a gap": (CSV + "10,500,Epoxy,air,*\n", "Dropped 1 of 25 rows"),
    "row names": (RUNS.set_axis(RUNS.index[::-1] * 2).to_csv(sep=" ", index_label=False), "has no name"),
    "named rows": (RUNS.rename("run {}".format).to_csv(index_label=False), "has no name"),
    "comments": (f"% Model: joint\n% Date: Feb 7 2024, 10:12\n% {ALIGNED}", "row 2 (above the header)"),
    "comments between commas": (f"% Model,joint\n% {CSV}", "row 1 (above the header)"),
    "a footnote between spaces": (f"{ALIGNED}\nAll of these were cured on day 2 or later", "row 26 (a note"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_clean_table(name, saved):
    text, phrase = EXPORTS[name]
    assert_clean(saved(text), phrase, missing="drop")


def test_a_name_keeps_its_unit_and_its_percent_sign(saved):
    assert "flow (l/h)" in read(saved("% " + ALIGNED.replace("flow", "flow (l/h)")))[0]
    assert "% dose" in read(saved("% " + CSV))[0]


def workbook(path, sheets, hidden=(), last_format="General"):
    rows = {name: [list(table), *table.to_numpy().tolist()] for name, table in sheets.items()}
    if path.suffix == ".xls":
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=last_format)
        for name in rows:
            sheet = book.add_sheet(name)
            sheet.visibility = int(name in hidden)
            for (row, column), cell in np.ndenumerate(np.array(rows[name], dtype=object)):
                is_last = column == len(rows[name][0]) - 1
                sheet.write(row, column, cell, style if is_last else xlwt.Style.default_style)
    else:
        book = openpyxl.Workbook()
        for name in rows:
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for cells in rows[name]:
                sheet.append(cells)
                sheet.cell(sheet.max_row, len(cells)).number_format = last_format
        book.remove(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["book.xlsx", "book.xls"])
def test_the_sheet_that_holds_the_response_is_read(name, tmp_path):
    notes = pd.DataFrame({"column": ["grip", "dose", "flow"], "meaning": ["strength", "hardener", "pump"]})
    path = workbook(tmp_path / name, {"Key": notes, "Old": RUNS[:9], "Final": RUNS}, hidden=["Old"])
    assert_clean(path)
    assert len(read(path, sheet="old")[0]) == len(read(path, sheet=1)[0]) == 9
    with pytest.raises(qq.InputError, match=r"sheet cannot be 'Finale'\. Did you mean 'Final'"):
        read(path, sheet="Finale")
    assert_clean(workbook(path, {"May": RUNS, "June": RUNS[:9]}), "could hold the table: 'May', 'June'", "sheet=")


@pytest.mark.parametrize("name", ["book.xlsx", "book.xls"])
def test_cells_shown_as_percentages_stay_fractions_with_a_warning(name, tmp_path):
    runs = RUNS.assign(grip=np.resize([0.425, 0.5, 0.75, 0.25, 1], 24))
    for form in ("0%", "0.0%;[Red]-0.0%"):
        table, said = read(workbook(tmp_path / name, {"Runs": runs}, last_format=form))
        assert table["grip"].equals(runs["grip"])
        assert "'grip' is formatted as percentages" in said and f"42.5% in row 2 of {name} is 0.425" in said
    for form in ('0.0"%"', r"0.0\%", "0.0_%"):
        assert_clean(workbook(tmp_path / name, {"Runs": RUNS}, last_format=form))
    assert_clean(workbook(tmp_path / name, {"Runs": RUNS.assign(waste=0.1)}, last_format="0%"), ignore="waste")
    schema = qq.Model(RUNS, "grip")._problem.schema
    with pytest.warns(qq.DataWarning, match="'flow' is formatted as percentages"):
        schema.read(workbook(tmp_path / name, {"New": RUNS[["dose", "flow"]]}, last_format="0%"))


# The options


def test_order_makes_an_ordered_factor_that_survives_pickling():
    order = {"RESIN": ["vinyl", "Epoxy", "Urea", "Phenolic"], "dose": ["40", "20", "10"]}
    model = qq.Model(RUNS, "grip", order=order, correlation={"RESIN": "autoregressive"})
    table = pickle.loads(pickle.dumps(model))._problem.runs.table
    assert list(table["RESIN"].cat.categories) == ["Vinyl", "Epoxy", "Urea", "Phenolic"] and table["dose"].cat.ordered
    assert list(table["dose"].cat.categories) == [40, 20, 10] and list(table["dose"]) == list(RUNS["dose"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": {"cure": ["air"]}}, r"order\['cure'\] lacks 'oven'"),
        ({"order": {"cure": ["air", "oven", "Air"]}}, "empty or repeated"),
        ({"order": {"cure": {"air", "oven"}}}, "must be a list"),
        ({"order": ["air", "oven"]}, "must be a dict"),
        ({"order": {"dose": [10, 20, 40]}, "quantitative": "dose"}, "named in order.* and in quantitative"),
        ({"ignore": "flwo"}, "no column 'flwo'.*Did you mean 'flow'"),
        ({"ignore": "grip"}, "named twice"),
        ({"sheet": "Runs"}, "needs the path of a workbook"),
    ],
)
def test_a_bad_option_of_the_reader_is_refused(options, message):
    with pytest.raises(qq.InputError, match=message):
        qq.Model(RUNS, "grip", **options)


def test_the_command_line_passes_the_options_on(tmp_path, capsys):
    path, out = str(workbook(tmp_path / "book.xlsx", {"May": RUNS[:9], "June": RUNS})), str(tmp_path / "fit.nc")
    options = ["--response=grip", "--sheet=June", "--ignore=flow", "--order=cure=oven,air", "--method=map", "--seed=1"]
    assert main(["fit", path, *options, "--out", out]) == 0
    table = qq.load(out)._problem.runs.table
    assert len(table) == 24 and "flow" not in table and list(table["cure"].cat.categories) == ["oven", "air"]
    capsys.readouterr()
    assert main(["predict", out, path, "--sheet", "June"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 25


def test_the_regressor_takes_the_options_by_position_and_an_older_pickle_lacks_them():
    regressor = MixedGPRegressor(ignore=[1], order={3: ["oven", "air"]}, random_state=1)
    table = regressor.fit(RUNS.iloc[:, :4], RUNS["grip"]).fit_._problem.runs.table
    assert "flow" not in table and list(table["cure"].cat.categories) == ["oven", "air"]
    del regressor.ignore, regressor.order
    assert pickle.loads(pickle.dumps(regressor)).get_params()["ignore"] is None


@pytest.mark.parametrize(
    ("cells", "options", "role"),
    [
        (["5 mm", "10 mm", "20 mm"], {"correlation": {"extra": "EC"}}, "factors"),
        (["5 mm", "10 mm", "20 mm"], {"noise": qq.EstimatedNoise(by="extra")}, "factors"),
        (["5 mm", "10 mm", "20 mm"], {"bounds": {"extra": (0, 30)}}, "inputs"),
        (["3 Mar 2025", "4 Mar 2025", "9 Apr 2025"], {"mean": "1 + extra"}, "factors"),
        (
            ["3 Mar 2025", "4 Mar 2025", "9 Apr 2025"],
            {"priors": qq.Priors(correlation={"extra": qq.LKJ(2)})},
            "factors",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as numbers, in the unit")
def test_a_column_that_another_option_names_stays(cells, options, role):
    schema = qq.Model(RUNS.assign(extra=np.repeat(cells, 8)), "grip", **options)._problem.schema
    assert "extra" in [column.name for column in getattr(schema, role)]


def test_a_bookkeeping_name_in_the_trend_stays_an_input():
    table = RUNS.assign(Seed=np.random.default_rng(1).permutation(24) * 7)
    with pytest.warns(qq.DataWarning, match="'Seed'.*kept as an input"):
        assert "Seed" in qq.Model(table, "grip", mean="1 + Seed")._problem.trend.names


def test_groups_that_have_no_factor_are_not_dropped_in_silence():
    with pytest.warns(qq.DataWarning, match="no factor"):
        qq.Model(RUNS[["dose", "flow", "grip"]], "grip", correlation=qq.Groups([[10], [20, 40]]))
