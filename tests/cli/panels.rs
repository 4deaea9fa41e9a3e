//! From a file's rows to a panel: periods, wide files, globs and repeated rows.

use crate::formats::{fixture, result};
use crate::harness::*;

fn read(csv: &str, keys: &str) -> String {
    result(&Project::with_data(csv, keys)).0
}

fn periods(cells: &[&str]) -> String {
    cells.iter().fold("firm;year\n".to_owned(), |csv, cell| format!("{csv}1;{cell}\n"))
}

/// In Stata, 2013q4 is 215, 2013m12 is 647 and 31dec2013 is 19723.
#[test]
fn time_is_counted_in_the_stated_step() {
    for (step, expected, forms) in [
        (
            "year",
            [2013, 2014],
            &[
                ["2013.0", "2014.0"],
                ["FY2013", "FY2014"],
                ["20131231", "20140630"],
                ["01/02/2013", "01/03/2014"],
            ][..],
        ),
        (
            "quarter",
            [215, 216],
            &[
                ["2013Q4", "2014Q1"],
                ["Q4 2013", "Q1 2014"],
                ["4T2013", "1T2014"],
                ["20134", "20141"],
                ["2013-12-31", "2014-03-31"],
            ],
        ),
        (
            "month",
            [647, 648],
            &[
                ["2013-12", "2014-01"],
                ["201312", "201401"],
                ["dic-2013", "ene-2014"],
                ["31/12/2013", "02/01/2014"],
                ["12/31/2013", "01/02/2014"],
            ],
        ),
        ("day", [19_723, 19_724], &[["31dec2013", "01jan2014"]]),
    ] {
        for form in forms {
            assert_eq!(
                read(&periods(form), &format!("step = '{step}'")),
                format!("firm,year\n1,{}\n1,{}\n", expected[0], expected[1])
            );
        }
    }
    let lagged = stage("firms", "clean", "raw", "steps = [{ derive = { before = 'lag(x)' } }]");
    let project = Project::with_data(
        "firm,year,x\n1,2013Q4,1\n1,2014Q1,2\n1,2014Q3,3\n",
        &format!("step = 'quarter'\n{lagged}"),
    );
    assert_contains(&result(&project).1, &["counts quarters since 1960 began: 2013Q4 is 215"]);
    assert_eq!(project.table("firms").texts("before"), ["", "1", ""]);
}

#[test]
fn a_time_that_is_ambiguous_names_the_key_that_settles_it() {
    for (cells, keys, expected) in [
        (["2013-12-31", "2014-12-31"], "", "set step"),
        (["01/02/2013", "01/03/2013"], "step = 'month'", "set date_order"),
        (["2013", "2014"], "step = 'quarter'", "`2013` at line 2, which names no one quarter"),
        (["31/12/98", "31/12/99"], "step = 'year'", "with the whole year"),
        (["2013-02-28", "2013-02-30"], "step = 'month'", "`2013-02-30` at line 3"),
        (["2013-01-31", "2013-12-31"], "step = 'year'", "1 repeated firm-year"),
    ] {
        Project::with_data(periods(&cells), keys).try_run(&[]).fails(1, &["data.csv", expected]);
    }
    assert_eq!(read(&periods(&["01/02/1960"]), "step = 'month'\ndate_order = 'mdy'"), "firm,year\n1,0\n");
    assert_contains(
        &Project::with_data(periods(&["20131231"]), "").run(&[]).field("raw", "warnings"),
        &["set `step`"],
    );
}

#[test]
fn periods_that_never_follow_each_other_get_a_warning() {
    // A spreadsheet's numbers for the ends of 2013 and 2014.
    let warnings = |cells: &[&str]| Project::with_data(periods(cells), "").run(&[]).field("raw", "warnings");
    assert_contains(&warnings(&["41639", "42004"]), &["no firm has two periods in a row"]);
    assert_eq!(warnings(&["2001", "2003", "2004"]), "[]");
}

#[test]
fn other_dates_are_put_in_order_by_their_type() {
    let (csv, rule) =
        ("firm,year,closed\n1,2013,31/03/2013\n1,2013,01/12/2013\n", "duplicates = { largest = 'closed' }\n");
    Project::with_data(csv, rule).try_run(&[]).fails(1, &["do not sort as text", "the type \"date\""]);
    for csv in [csv, "firm,year,closed\n1,2013,20131201\n"] {
        assert_eq!(
            read(csv, &format!("{rule}types = {{ closed = 'date' }}")),
            "firm,year,closed\n1,2013,2013-12-01\n"
        );
    }
}

#[test]
fn a_series_gets_the_periods_of_the_panel_that_it_joins() {
    let prices = "[stage.prices]\nkind = 'read'\npath = 'prices.csv'\ntime = 'year'\nstep = 'quarter'\n";
    let keys = format!(
        "step = 'quarter'\n{prices}{}",
        stage("both", "join", "raw", "with = 'prices'\non = ['year']")
    );
    let project = Project::with_data("firm,year\n1,31/12/2013\n", &keys);
    project.write("prices.csv", "year,cpi\n2013Q3,99\n2013Q4,100\n");
    project.run(&[]);
    assert_eq!(project.table("both").numbers("cpi"), [100.0]);
}

const LONG: &str = "firm,year,cnae,sales,staff\nB01,2013,510,1100.25,11\nB01,2014,510,1234.5,12\nB02,2012,4711,70.5,3\nB02,2013,4711,80,\n";

#[test]
fn wide_exports_are_reshaped() {
    let sabi = "columns = { firm = 'Código NIF', cnae = 'Código primario CNAE 2009', sales = 'Ingresos de explotación mil EUR', staff = 'Número empleados' }";
    let orbis = "columns = { firm = 'BvD ID number', cnae = 'NACE', sales = 'Sales th EUR', staff = 'Number of employees' }";
    let stata = "firm,cnae,sales2012,staff2012,sales2013,staff2013,sales2014,staff2014\nB01,510,.,.,1100.25,11,1234.5,12\nB02,4711,70.5,3,80,.,.,.\n";
    let dated = "firm,cnae,year Last avail. yr,year Year - 1,sales Last avail. yr,sales Year - 1,staff Last avail. yr,staff Year - 1\n\
        B01,510,2014,2013,1234.5,1100.25,12,11\nB02,4711,2013,2012,80,70.5,,3\n";
    let expected = Table::parse(LONG);
    for (file, keys, notes) in [
        (
            fixture("sabi.xlsx"),
            sabi,
            &["the sheet `Resultados`", "reshaped `sales`, `staff`", "left out 2 firm-periods"][..],
        ),
        (fixture("orbis.xlsx"), orbis, &["years count back from `Last avail. year`"]),
        (stata.into(), "", &["each of 3 periods (`wide` overrides this)"]),
        (dated.into(), "", &["reshaped `year`, `sales`, `staff`"]),
    ] {
        let (csv, said) = result(&Project::with_data(file, keys));
        expected
            .header
            .iter()
            .for_each(|name| assert_eq!(Table::parse(&csv).texts(name), expected.texts(name), "{csv}"));
        assert_contains(&said, notes);
    }
    assert_eq!(read("firm,2001,2002\n7,1,2\n", ""), "firm,year,value\n7,2001,1\n7,2002,2\n");
    assert_eq!(
        read("firm,x_2013Q4,x_2014Q1\n7,1,2\n", "step = 'quarter'"),
        "firm,year,x\n7,215,1\n7,216,2\n"
    );
    assert_eq!(read("firm,x 2001\n7,1\n", "wide = true"), "firm,year,x\n7,2001,1\n");
    assert_eq!(read("firm,year,x2001,x2002\n7,2005,1,2\n", ""), "firm,year,x2001,x2002\n7,2005,1,2\n");
}

#[test]
fn a_wide_variable_is_judged_on_all_of_its_columns() {
    // Alone, the first year would be text, and the second all missing.
    Project::with_data("firm,x2001,x2002\n1,,5\n2,high,6\n", "")
        .try_run(&[])
        .fails(1, &["under `x2001`", "\"high\" at line 3"]);
    assert_eq!(read("firm,c2001,c2002\n1,ZA,NA\n", ""), "firm,year,c\n1,2001,ZA\n1,2002,NA\n");
    Project::with_data("firm,fyear,d2001,d2002\n1,2001,1,0\n", "")
        .try_run(&[])
        .fails(2, &["did you mean `fyear`?"]);
    Project::with_data("firm,x Last avail. yr,x Year - 1\n1,2,3\n", "")
        .try_run(&[])
        .fails(2, &["`last_year`"]);
    Project::with_data("firm,x2001,X 2001\n1,2,3\n", "")
        .try_run(&[])
        .fails(2, &["the same variable in the same period"]);
}

fn yearly(files: &[(&str, &str)]) -> Project {
    let project = Project::new(&READ.replace("data.csv", "[raw] files/accounts*"));
    files.iter().for_each(|(name, csv)| project.write(&format!("[raw] files/accounts{name}"), csv));
    project
}

#[test]
fn a_glob_stacks_files_of_any_form() {
    let project = yearly(&[
        ("_2012.csv", "firm,year,cnae,sales,staff\nB02,2012,4711,70.5,3\n"),
        ("_2013.txt", "STAFF;Firm;Cnae;Sales\n11;B01;510;1.100,25\nn.d.;B02;4711;80\n"),
    ]);
    assert_contains(&result(&project).1, &["stacked 2 files", "`year` is the year in each file's name"]);
    project.write("[raw] files/accounts_2014.csv", "firm,cnae,sales,staff\nB01,510,1234.5,12\n");
    assert_eq!(result(&project).0, LONG);
    // The same bytes in the same order, but another year.
    std::fs::rename(
        project.path("[raw] files/accounts_2014.csv"),
        project.path("[raw] files/accounts_2015.csv"),
    )
    .unwrap();
    assert_eq!(result(&project).0, LONG.replace("2014", "2015"));
}

#[test]
fn files_whose_verdicts_clash_are_refused_or_warned_of() {
    let dated = yearly(&[("2013", "firm,year,x\n1,2012,1\n"), ("2014", "firm,fiscal,x\n1,2013,1\n")]);
    assert_contains(&dated.run(&[]).field("raw", "warnings"), &["the year in the name of 1 file"]);
    let wide =
        yearly(&[("2014", "firm,x,n2012,n2013\n1,1,2,3\n"), ("2015", "firm,x,n2012,n2013\n2,4,5,6\n")]);
    wide.try_run(&[]).fails(1, &["both in its headings and in its name", "wide = false"]);
    let set = ["--set", "stage.raw.wide=false"];
    wide.run(&set);
    let long = wide.csv("raw", &set);
    assert_eq!(long, "firm,year,x,n2012,n2013\n1,2014,1,2,3\n2,2015,4,5,6\n");

    let saved = yearly(&[
        ("2013", "firm;nace;x\n001004;4711;1.200,5\n"),
        ("2014", "firm;nace;x\n1004;47.11;1.234\n"),
    ]);
    assert_contains(
        &saved.run(&[]).field("raw", "warnings"),
        &["others with a point", "1 number in two ways"],
    );
}

#[test]
fn a_glob_takes_any_case_and_neither_hidden_files_nor_results() {
    let project = Project::new("[stage.raw]\nkind = 'read'\npath = '**/*.csv'\n");
    for (name, x) in [("a/one.csv", 1), ("b/TWO.CSV", 2), ("a/.checkpoints/one.csv", 3), ("a/~$one.csv", 4)] {
        project.write(name, format!("x\n{x}\n"));
    }
    project.run(&["--out", ".hidden"]);
    assert_eq!(project.csv("raw", &[]), "x\n1\n2\n");
    project.run(&[]);
    project.try_run(&[]).fails(2, &["raw.data.csv, which this study wrote"]);
}

#[test]
fn files_that_differ_lose_nothing_in_silence() {
    let (csv, notes) =
        result(&yearly(&[("1", "firm,year,a,c\n7,2001,1,NA\n"), ("2", "firm,year,b,c\n07,2001,2,ZA\n")]));
    assert_eq!(csv, "firm,year,a,c,b\n07,2001,,ZA,2\n7,2001,1,NA,\n");
    assert_contains(&notes, &["`a`, `b`: absent from some files", "`c`, `firm`: text in some files"]);
    for (second, expected) in [
        ("firm,year,x\n1,2001,1\n", &["at line 2 of", "accounts1 and line 2 of", "accounts2"][..]),
        ("firm,year,x\n1,2003,high\n", &["accounts2", "\"high\" at line 2"]),
        ("firm,year,x\n", &["accounts2: it has no rows"]),
    ] {
        yearly(&[("1", "firm,year,x\n1,2001,1\n1,2002,2\n"), ("2", second)]).try_run(&[]).fails(1, expected);
    }
    yearly(&[]).try_run(&[]).fails(1, &["cannot read", "accounts*"]);
}

#[test]
fn repeated_rows_follow_the_stated_rule() {
    let csv = "firm,year,format,x\n2,2001,FS,5\n1,2001,INDL,1\n2,2001,INDL,3\n2,2001,FS,4\n";
    let both = |row: &str| format!("firm,year,format,x\n1,2001,INDL,1\n{row}");
    for (keys, expected, note) in [
        (
            "duplicates = 'first'",
            both("2,2001,FS,5\n"),
            "of 1 repeated firm-year, kept the first row, and left out 2 rows",
        ),
        ("duplicates = 'last'", both("2,2001,FS,4\n"), "kept the last row"),
        ("duplicates = 'drop'", both(""), "left out 3 rows"),
        ("duplicates = { largest = '-x' }", both("2,2001,INDL,3\n"), "the largest `-x`"),
        ("duplicates = { largest = 'format' }", both("2,2001,INDL,3\n"), "left out 2 rows"),
        ("where = \"format == 'INDL'\"", both("2,2001,INDL,3\n"), "`where` left out 2 rows"),
    ] {
        let (table, notes) = result(&Project::with_data(csv, keys));
        assert_eq!(table, expected, "{keys}");
        assert_contains(&notes, &[note]);
    }
    for (keys, expected) in [
        ("", "2 repeated firm-years: firm 2, year 2001 at line 2 and line 4"),
        ("duplicates = 'identical'", "differ in `format`"),
        ("duplicates = { largest = 'x > 3' }", "at line 2 and line 5 (the first two differ in `x`)"),
    ] {
        Project::with_data(csv, keys).try_run(&[]).fails(1, &[expected, "`duplicates`"]);
    }
    assert_eq!(
        read("firm,year,x\n1,2001,\n1,2001,NA\n", "duplicates = 'identical'"),
        "firm,year,x\n1,2001,\n"
    );
    assert_eq!(read("firm,year\n1,\n1,2001\n", "where = 'not missing(year)'"), "firm,year\n1,2001\n");
}
