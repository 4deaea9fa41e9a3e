//! Files that other programs wrote give the table of `clean.csv`. See tests/fixtures/formats.

use std::fs;

use crate::harness::*;

pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(format!("{ROOT}/tests/fixtures/formats/{name}")).unwrap()
}

fn clean() -> String {
    String::from_utf8(fixture("clean.csv")).unwrap()
}

/// A project that reads a fixture as a plain table, under a name that says nothing of its format.
fn plain(name: &str, keys: &str) -> Project {
    let project = Project::new(&format!("[stage.raw]\nkind = 'read'\npath = 'data'\n{keys}"));
    project.write("data", fixture(name));
    project
}

/// The table as CSV, and the stage's notes.
pub fn result(project: &Project) -> (String, String) {
    let notes = project.run(&[]).field("raw", "notes");
    (project.csv("raw", &[]), notes)
}

#[test]
fn every_format_gives_the_clean_table_and_shares_its_cached_results() {
    let project = Project::with_data(
        clean(),
        &stage("sizes", "summarize", "raw", "statistics = { all = 'sum(sales + staff)' }"),
    );
    project.run(&[]);
    let names = "pandas-114.dta pandas-117.dta pandas-118.dta pandas-119.dta pandas-114-big-endian.dta \
        pandas-117-big-endian.dta pandas-118-big-endian.dta pandas-119-big-endian.dta haven-114.dta haven-115.dta \
        haven-117.dta haven-118.dta haven-119.dta haven.sas7bdat pandas.xlsx xlwt.xls pandas.ods r-spanish.csv \
        pandas-snappy.parquet pandas-gzip.parquet pandas-brotli.parquet pandas-lz4.parquet pandas-zstd.parquet \
        pandas-categories.parquet polars.parquet duckdb.parquet arrow-factors.parquet clean.csv.gz pandas.dta.gz download.zip";
    for name in names.split(' ') {
        project.write("data.csv", fixture(name));
        assert_eq!(project.ran(&[]), ["raw"], "{name}");
        assert_eq!(project.csv("raw", &[]), clean(), "{name}");
    }
}

/// The first row has the largest value of each type, just below its first code.
#[test]
fn all_of_statas_missing_codes_are_missing_in_every_storage_type() {
    for name in ["missing-codes-114.dta", "missing-codes-118.dta"] {
        let (csv, notes) = result(&plain(name, ""));
        let table = Table::parse(&csv);
        let largest = [100.0, 32_740.0, 2_147_483_620.0, 1.701_411_733_19e38, 8.988_465_674_3e307];
        for (column, largest) in table.header.iter().zip(largest) {
            let values = table.numbers(column);
            assert_close(column, values[0] / largest, 1.0, 1e-10);
            assert_eq!(values.iter().filter(|x| x.is_nan()).count(), 27, "{column}");
        }
        assert_contains(
            &notes,
            &["`int8`, `int16`, `int32`, `float32`, `float64`: Stata's .a to .z are missing"],
        );
    }
}

#[test]
fn statas_dates_are_dates() {
    let expected = "firm,tc,td,tw,tm,tq,th,ty\n1,2013-11-05T14:30:15,2013-11-05,2013w45,2013m11,2013q4,2013h2,2013\n\
        2,1959-02-01,1959-02-01,1959w5,1959m2,1959q1,1959h1,1959\n";
    assert_eq!(result(&plain("dates.dta", "")).0, expected);
    // Converted periods are the numbers that pandas stored for Stata.
    let stored = Table::parse(
        &result(&plain("dates.dta", "types = { tq = 'integer', tm = 'integer', td = 'integer' }")).0,
    );
    for (step, column) in [("year", "ty"), ("quarter", "tq"), ("month", "tm"), ("day", "td")] {
        for time in ["tc", column] {
            let converted =
                result(&plain("dates.dta", &format!("id = 'firm'\ntime = '{time}'\nstep = '{step}'"))).0;
            assert_eq!(Table::parse(&converted).numbers(time), stored.numbers(column), "{time} by {step}");
        }
    }
}

#[test]
fn value_labels_replace_codes_that_mean_nothing() {
    let panel = "id = 'firm'\ntime = 'year'\n";
    let (csv, notes) = result(&plain("encoded-2012.dta", panel));
    assert_eq!(csv, "firm,year,sector,cnae\nB01,2012,0,4711\nB02,2012,1,510\n");
    assert_contains(
        &notes,
        &["`firm`, `cnae`: value labels replace their codes", "`sector`: codes are read"],
    );
    let codes = result(&plain("encoded-2012.dta", &format!("{panel}value_labels = false"))).0;
    assert_eq!(codes, "firm,year,sector,cnae\n0,2012,0,0\n1,2012,1,1\n");

    let project = Project::new(&READ.replace("data.csv", "encoded-*.dta"));
    ["encoded-2012.dta", "encoded-2013.dta"].iter().for_each(|name| project.write(name, fixture(name)));
    project.try_run(&[]).fails(
        1,
        &["encoded-2013.dta", "code 0 stands for \"Trade\", and elsewhere for \"Mining\"", "value_labels"],
    );
    for setting in ["stage.raw.value_labels=true", "stage.raw.types.sector=text"] {
        project.run(&["--set", setting]);
        let expected = "firm,year,sector,cnae\nB01,2012,Mining,4711\nB02,2012,Trade,510\nB02,2013,Trade,510\nB03,2013,Water,3600\n";
        assert_eq!(project.csv("raw", &["--set", setting]), expected);
    }
}

#[test]
fn variable_labels_reach_exhibits_and_rerun_only_them() {
    let stages = [
        stage("firms", "clean", "raw", "steps = [{ derive = { other = 'year - 2000' } }]"),
        stage("fit", "regress", "firms", "formula = 'other ~ abs(sales) + staff - 1'"),
        stage("sizes", "summarize", "firms", "by = ['year']\nstatistics = { staff = 'count()' }"),
        stage("counts", "table", "sizes", ""),
        stage("cloud", "figure", "firms", "type = 'scatter'\nx = 'staff'\ny = ['sales']"),
        "[stage.results]\nkind = 'table'\nregressions = ['fit']\nlabels = { staff = 'Workers' }".to_owned(),
    ];
    let project = Project::with_data(clean(), &stages.concat());
    project.run(&[]);
    assert_contains(&project.read("results/study/results.md"), &["abs(sales)"]);
    for (name, ran) in [
        ("haven-118.dta", &["raw", "cloud", "results"][..]),
        ("pandas-114.dta", &["raw"]),
        ("haven.sas7bdat", &["raw"]),
    ] {
        project.write("data.csv", fixture(name));
        let others: Vec<String> = project.ran(&[]).into_iter().filter(|stage| stage != "counts").collect();
        assert!(
            others.len() == ran.len() && others.iter().all(|stage| ran.contains(&stage.as_str())),
            "{name}: {others:?}"
        );
        assert_contains(&project.read("results/study/results.md"), &["abs(Ventas del año)", "Workers"]);
        assert_contains(&project.read("results/study/cloud.svg"), &[">Ventas del año<", ">Employees<"]);
        // This `staff` counts rows.
        assert!(!project.read("results/study/counts.md").contains("Employees"));
    }
    project.write("columns.toml", "[columns]\nsales = { label = 'Turnover' }");
    project.run(&["--set", "stage.raw.schema=columns.toml"]);
    assert_contains(&project.read("results/study/cloud.svg"), &[">Turnover<", ">Employees<"]);
}

#[test]
fn a_stata_file_that_is_written_keeps_its_values_and_labels() {
    let project = Project::with_data(fixture("pandas-118.dta"), "");
    project.run(&[]);
    project.pipeline(&["show", SPEC, "raw", "-o", "copy.dta"]).succeeds();
    assert_contains(
        &project.pipeline(&["inspect", "copy.dta"]).succeeds().stdout,
        &["format 118", "Ventas del año"],
    );
    project.run(&["--set", "stage.raw.path=copy.dta"]);
    assert_eq!(project.csv("raw", &["--set", "stage.raw.path=copy.dta"]), clean());
}

#[test]
fn havens_example_of_a_sas_file_has_the_values_that_r_has() {
    let [sas, csv] = ["iris.sas7bdat.gz", "iris.csv"].map(|name| Table::parse(&result(&plain(name, "")).0));
    assert_eq!(csv.rows.len(), 150);
    for name in &csv.header {
        assert_eq!(sas.numbers(&name.replace('.', "_")), csv.numbers(name));
    }
}

#[test]
fn parquets_rarer_types_are_exact() {
    let (csv, notes) =
        result(&plain("odd-types.parquet", "columns = ['stamp', 'ratio', 'listed', 'exact', 'key']"));
    let exact: f64 = "5474.356207531207339".parse().unwrap();
    assert_eq!(
        csv,
        format!(
            "stamp,ratio,listed,exact,key\n2020-01-01T00:00:00Z,,1,{exact},9007199254740993\n,0.5,0,0.3,1\n"
        )
    );
    assert_contains(&notes, &["`ratio`: infinite values are missing"]);
}

#[test]
fn a_workbooks_faults_name_the_sheet_or_the_cell() {
    let project = Project::with_data(fixture("faults.xlsx"), "");
    for (setting, expected) in [
        ("missing=[]", "the sheets `error`, `formula` could each be the data"),
        ("sheet=eror", "did you mean `error`?"),
        ("sheet=error", "`x` is \"#DIV/0!\" at row 5"),
        ("sheet=2", "cell C3 has a formula that was never computed"),
    ] {
        project.try_run(&["--set", &format!("stage.raw.{setting}")]).fails(1, &["data.csv", expected]);
    }
    let settled = Project::with_data(fixture("faults.xlsx"), "sheet = 'Error'\nmissing = ['#DIV/0!']");
    assert_eq!(result(&settled).0, "firm,year,x\n1,2001,5\n1,2002,\n1,2003,\n");
}

#[test]
fn an_archive_of_several_files_needs_a_choice() {
    Project::with_data(fixture("two-files.zip"), "")
        .try_run(&[])
        .fails(1, &["holds `clean.csv`, `pandas.xlsx`", "`member`"]);
    assert_eq!(result(&Project::with_data(fixture("two-files.zip"), "member = 'pandas.xlsx'")).0, clean());
    assert_contains(
        &result(&Project::with_data(fixture("download.zip"), "")).1,
        &["read `out/clean.csv` from the archive"],
    );
}

#[test]
fn damage_is_an_error_that_names_the_format() {
    for (name, expected) in [
        ("haven-114.dta", "not a sound Stata file"),
        ("haven-118.dta", "not a sound Stata file"),
        ("haven.sas7bdat", "not a sound SAS file"),
        ("pandas.xlsx", "not a sound zip or Excel file"),
        ("clean.csv.gz", "not a sound gzip file"),
    ] {
        let whole = fixture(name);
        Project::with_data(&whole[..whole.len() - 30], "")
            .try_run(&[])
            .fails(1, &["data.csv", expected, "cut off"]);
    }
    // A header that states too few rows would otherwise lose the last.
    let mut short = fixture("pandas-118.dta");
    let count = short.windows(3).position(|tag| tag == b"<N>").unwrap() + 3;
    short[count] -= 1;
    Project::with_data(short, "").try_run(&[]).fails(1, &["not a sound Stata file"]);
    for (start, expected) in [("$FL2@(#)", "an SPSS file"), ("<html><table>", "a web page or XML")] {
        Project::with_data(start, "").try_run(&[]).fails(1, &[expected]);
    }
}
